# SPDX-License-Identifier: GPL-2.0-only
#
# The driver is a tree of crates, not all of them ours, so cargo compiles it, with the flags that
# Kbuild would give to rustc. The libraries are then joined into one object.

# This file may be a symlink in a build directory.
top := $(patsubst %/,%,$(dir $(realpath $(src)/Kbuild)))
out := $(abspath $(obj))

ifdef KBUILD_EXTMOD
CONFIG_PUZZLEFS_FS := m
CONFIG_PUZZLEFS_EXTENSIONS ?= y
# The `kernel` crate changes with each version. We are written for that of 6.12.
PUZZLEFS_STANDALONE ?= $(if $(and $(filter 6.12,$(VERSION).$(PATCHLEVEL)),$(wildcard $(objtree)/rust/libkernel.rmeta)),,y)
endif

obj-$(CONFIG_PUZZLEFS_FS) += puzzlefs.o
puzzlefs-y := puzzlefs_rust.o puzzlefs_shim.o
obj-$(CONFIG_SAMPLE_HELLOFS) += hellofs.o
hellofs-y := hellofs_rust.o hellofs_shim.o

kunit := $(filter y,$(CONFIG_PUZZLEFS_KUNIT_TEST))
features-puzzlefs := $(if $(filter y,$(CONFIG_PUZZLEFS_EXTENSIONS)),extensions) $(if $(kunit),kunit)

# The shim's only callers are in Rust, and bindgen reads its definitions.
ccflags-y += -I$(out) -Wno-missing-prototypes -Wno-missing-declarations $(if $(kunit),-DVFS_KUNIT)

quiet_cmd_vfs_probe = PROBE   $@
      cmd_vfs_probe = $(top)/rust/vfs/compat/probe '$(if $(KBUILD_EXTMOD),$(objtree)/Module.symvers)' \
	$(CC) $(filter-out -Wp$(comma)-MMD%,$(c_flags)) >$@

$(obj)/probed.h: $(top)/rust/vfs/compat/probes.c $(objtree)/include/generated/autoconf.h FORCE
	$(call if_changed,vfs_probe)

$(obj)/%_shim.o: $(top)/rust/vfs/shim.c $(obj)/probed.h FORCE
	$(call if_changed_rule,cc_o_c)

quiet_cmd_vfs_layout = LAYOUT  $@
      cmd_vfs_layout = $(CC) $(filter-out $(CC_FLAGS_LTO),$(c_flags)) -S -o - $< | \
	sed -n 's/.*"->\([a-z_]*\) [$$$(pound)]*\([0-9]*\) .*/pub const \1: usize = \2;/p' >$@ && [ -s $@ ]

$(obj)/layout.rs: $(top)/rust/vfs/layout.c FORCE
	$(call if_changed_dep,vfs_layout)

# libclang does not take all flags of GCC, or of another clang, so it gets those that shape types.
bindgen_c_flags = -w --target=$(clang_target-$(SRCARCH)) -Wp,-MMD,$(depfile) -nostdinc $(LINUXINCLUDE) \
	-include $(srctree)/include/linux/compiler_types.h $(ccflags-y) $(modname_flags) \
	$(filter -D% -std=% -funsigned-char -fshort-wchar,$(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS)) \
	$(if $(filter -fms-%,$(KBUILD_CFLAGS)),-fms-extensions) -fno-builtin -D__BINDGEN__ -DMODULE
clang_target-x86 := x86_64-linux-gnu
clang_target-arm64 := aarch64-linux-gnu

quiet_cmd_vfs_bindgen = BINDGEN $@
      cmd_vfs_bindgen = $(top)/rust/vfs/make-bindings $(BINDGEN) $< $(bindgen_c_flags) >$@

$(obj)/bindings.rs: $(addprefix $(top)/rust/vfs/,shim.c bindgen_parameters make-bindings) $(obj)/probed.h FORCE
	$(call if_changed_dep,vfs_bindgen)

common_rust_flags = --cfg kernel --sysroot=/dev/null -Zunstable-options -Zfunction-sections=y \
	-Aunexpected_cfgs -L$(out)

ifeq ($(PUZZLEFS_STANDALONE),y)
include $(top)/rust/vfs/standalone/rules.mk
else
# Kbuild's flags, without those that cargo sets itself, and with absolute paths.
kernel_rust_flags = $(subst =./,=$(abs_objtree)/,$(filter-out \
	--edition=% -A% -D% -W% -Zbinary_dep_depinfo=% -Zfunction-sections=% -Coverflow-checks=% @%,$(rust_flags))) \
	@$(abs_objtree)/include/generated/rustc_cfg -L$(abs_objtree)/rust $(common_rust_flags)
abs_objtree := $(abspath $(objtree))
entry_points = $(if $(filter MODULE,$(rust_flags)),init_module,__$*_init)
endif
rust_target = $(patsubst --target=%,%,$(filter --target=%,$(kernel_rust_flags)))

# An older fixdep does not take the comments that rustc writes.
quiet_cmd_vfs_rlib = $(RUSTC_OR_CLIPPY_QUIET) $@
      cmd_vfs_rlib = MAKEFLAGS= MFLAGS= VFS_LAYOUT=$(out)/layout.rs $(RUSTC_OR_CLIPPY) $(kernel_rust_flags) --edition=2024 \
	$(if $(KBUILD_CLIPPY),-Dwarnings) -Zbinary_dep_depinfo=y --crate-type=rlib \
	--crate-name=$(crate) --out-dir=$(obj) --emit=link,dep-info=$(depfile) $< && \
	sed -i '/^$(pound)/d' $(depfile)

$(obj)/libvfs_runtime.rlib: private crate := vfs_runtime
$(obj)/libvfs_runtime.rlib: private part-of-module = $(filter m,$(CONFIG_PUZZLEFS_FS))
$(obj)/libvfs_runtime.rlib: private target-stem = puzzlefs_rust
$(obj)/libvfs_runtime.rlib: $(top)/rust/vfs/runtime/lib.rs $(kernel_crate) FORCE
	$(call if_changed_dep,vfs_rlib)

# cargo decides for itself what is out of date, so this runs every time. objtool must be told that
# the result was linked.
quiet_cmd_cargo = CARGO   $@
      cmd_cargo = RUSTC=$(RUSTC) LD=$(LD) RUST_MODFILE=$(modfile) CLIPPY=$(KBUILD_CLIPPY) \
	RUSTFLAGS='$(filter-out --target=%,$(kernel_rust_flags))' \
	ENTRY_POINTS='$(entry_points)' LIBRARIES='libvfs_runtime.rlib $(own_libraries)' \
	$(top)/scripts/link-crates $(out) $(rust_target) $* $(features-$*) $(if $(cmd_objtool),$(cmd_objtool) --link)

$(obj)/%_rust.o: $(obj)/bindings.rs $(obj)/layout.rs $(obj)/libvfs_runtime.rlib FORCE
	$(call cmd_and_savecmd,cargo)

# One cargo at a time: they share their patched crates.
$(obj)/hellofs_rust.o: | $(obj)/puzzlefs_rust.o

targets += probed.h layout.rs bindings.rs libvfs_runtime.rlib
clean-files += cargo/ cargo.json patched/ renamed undefined
