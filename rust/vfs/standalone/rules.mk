# SPDX-License-Identifier: GPL-2.0-only
#
# Builds `core` and our stand-in for the `kernel` crate, where the kernel offers neither.

standalone := $(top)/rust/vfs/standalone
puzzlefs-y += puzzlefs_standalone.o
hellofs-y += hellofs_standalone.o

$(obj)/%_standalone.o: $(standalone)/standalone.c FORCE
	$(call if_changed_rule,cc_o_c)

# Rust's code must be hardened as C's is. The options that ask for it have been renamed between
# kernels, but the compilers' flags have not.
if_c_has = $(if $(filter $(1),$(KBUILD_CFLAGS)),$(2))
from_c = $(patsubst $(1),$(2),$(lastword $(filter $(1),$(KBUILD_CFLAGS))))

hardening-x86 = -Ccode-model=kernel -Cno-redzone=y -Zplt=yes \
	$(call if_c_has,-mindirect-branch=thunk-extern -mretpoline-external-thunk,-Zretpoline-external-thunk) \
	$(call if_c_has,-mindirect-branch-cs-prefix,-Zindirect-branch-cs-prefix) \
	$(call if_c_has,-mfunction-return=thunk-extern,-Zfunction-return=thunk-extern) \
	$(call if_c_has,-fcf-protection=branch,-Zcf-protection=branch) \
	$(call from_c,-fpatchable-function-entry=%,-Zpatchable-function-entry=%)
hardening-arm64 = \
	$(subst +,$(comma),$(filter-out %=none,$(call from_c,-mbranch-protection=%,-Zbranch-protection=%))) \
	$(call if_c_has,-ffixed-x18,-Zfixed-x18) \
	$(call if_c_has,-fsanitize=shadow-call-stack,-Zsanitizer=shadow-call-stack)
hardening = $(hardening-$(SRCARCH)) \
	$(call if_c_has,-fno-jump-tables,-Cjump-tables=n) \
	$(call if_c_has,-fno-omit-frame-pointer,-Cforce-frame-pointers=y) \
	$(if $(CONFIG_UNWIND_TABLES),-Cforce-unwind-tables=y -Zuse-sync-unwind=n,-Cforce-unwind-tables=n) \
	$(call if_c_has,-fsanitize=kcfi,-Zsanitizer=kcfi -Zsanitizer-cfi-normalize-integers) \
	$(call if_c_has,-fsanitize-kcfi-arity,-Zsanitizer-kcfi-arity) \
	$(addprefix -Zmin-function-alignment=,$(filter-out 0,$(CONFIG_FUNCTION_ALIGNMENT)))

# Hardening against straight-line speculation has no flag, so it goes into the target.
base_target-x86 := x86_64-unknown-none
base_target-arm64 := aarch64-unknown-none-softfloat
target_features = $(call if_c_has,-mharden-sls=all,+harden-sls-ijmp$(comma)+harden-sls-ret$(comma))

quiet_cmd_standalone_target = TARGET  $@
      cmd_standalone_target = unset MAKEFLAGS MFLAGS; \
	$(top)/scripts/check-kernel $(objtree)/include/config/auto.conf $(RUSTC) && \
	$(RUSTC) -Zunstable-options --print target-spec-json --target $(base_target-$(SRCARCH)) | \
	sed 's/"features": "/&$(target_features)/' >$@

$(obj)/target.json: FORCE
	$(call if_changed,standalone_target)

rust_options := $(foreach option,FILE_LOCKING MIGRATION TRANSPARENT_HUGEPAGE,\
	$(if $(CONFIG_$(option)),--cfg CONFIG_$(option)))
kernel_rust_flags = --target=$(out)/target.json -Cpanic=abort -Copt-level=2 -Cembed-bitcode=n -Ccodegen-units=1 \
	-Csymbol-mangling-version=v0 -Crelocation-model=static -Zmerge-functions=disabled \
	$(hardening) $(rust_options) $(common_rust_flags)
entry_points := standalone_load standalone_unload
own_libraries := libkernel.rlib libcore.rlib
kernel_crate := $(obj)/libkernel.rlib

# Like the kernel's, this `core` can neither print nor parse floats. Its compiler's version is in
# the command, so that a new one builds all again.
quiet_cmd_standalone_core = RUSTC   $@
      cmd_standalone_core = : '$(shell MAKEFLAGS= MFLAGS= $(RUSTC) --version)'; unset MAKEFLAGS MFLAGS; \
	$(RUSTC) $(kernel_rust_flags) --edition=2024 --cap-lints=allow --cfg no_fp_fmt_parse \
	-Zforce-unstable-if-unmarked --crate-type=rlib --crate-name=core --out-dir=$(obj) \
	$$($(RUSTC) --print sysroot)/lib/rustlib/src/rust/library/core/src/lib.rs && \
	$(RUSTC) $(kernel_rust_flags) --edition=2024 --crate-type=rlib --crate-name=compiler_builtins \
	--out-dir=$(obj) $(standalone)/builtins.rs

$(obj)/libcore.rlib: $(obj)/target.json $(standalone)/builtins.rs FORCE
	$(call if_changed,standalone_core)

$(obj)/libkernel.rlib: private crate := kernel
$(obj)/libkernel.rlib: $(standalone)/lib.rs $(obj)/libcore.rlib $(obj)/layout.rs FORCE
	$(call if_changed_dep,vfs_rlib)

targets += target.json libcore.rlib libkernel.rlib
clean-files += libcompiler_builtins.rlib
