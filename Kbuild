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
endif

obj-$(CONFIG_PUZZLEFS_FS) += puzzlefs.o
puzzlefs-y := puzzlefs_rust.o puzzlefs_shim.o
obj-$(CONFIG_SAMPLE_HELLOFS) += hellofs.o
hellofs-y := hellofs_rust.o hellofs_shim.o

kunit := $(filter y,$(CONFIG_PUZZLEFS_KUNIT_TEST))
features-puzzlefs := $(if $(filter y,$(CONFIG_PUZZLEFS_EXTENSIONS)),extensions) $(if $(kunit),kunit)

# The shim's only callers are in Rust, and bindgen reads its definitions.
ccflags-y += -Wno-missing-prototypes -Wno-missing-declarations $(if $(kunit),-DVFS_KUNIT)

$(obj)/%_shim.o: $(top)/rust/vfs/shim.c FORCE
	$(call if_changed_rule,cc_o_c)

bindgen_parameters = $(shell grep -hEv '^$(pound)|^$$' $(1) | sed "s/ \(.*\)/ '\1'/")

# With GCC, only the kernel's own Makefile knows which flags libclang must not see.
bindgen_c_flags = $(if $(CONFIG_CC_IS_CLANG),$(filter-out $(CC_FLAGS_LTO),$(c_flags)),\
	-w --target=$(CLANG_TARGET_$(SRCARCH)) -Wp,-MMD,$(depfile) $(NOSTDINC_FLAGS) $(LINUXINCLUDE) \
	-include $(srctree)/include/linux/compiler_types.h $(ccflags-y) $(modname_flags) \
	$(filter -D% -std=% -funsigned-char -fshort-wchar -m64,$(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS)))
CLANG_TARGET_x86 := x86_64-linux-gnu

quiet_cmd_vfs_bindgen = BINDGEN $@
      cmd_vfs_bindgen = $(BINDGEN) $< \
	$(call bindgen_parameters,$(srctree)/rust/bindgen_parameters $(top)/rust/vfs/bindgen_parameters) \
	--rust-target 1.82 --use-core --ctypes-prefix kernel::ffi --no-layout-tests --no-debug '.*' \
	-o $@ -- $(bindgen_c_flags) -fno-builtin -D__BINDGEN__ -DMODULE

$(obj)/bindings.rs: $(top)/rust/vfs/shim.c FORCE
	$(call if_changed_dep,vfs_bindgen)

# Kbuild's flags, without those that cargo sets itself, and with absolute paths.
kernel_rust_flags = $(subst =./,=$(abs_objtree)/,$(filter-out \
	--edition=% -A% -D% -W% -Zbinary_dep_depinfo=% -Zfunction-sections=% -Coverflow-checks=% @%,$(rust_flags))) \
	@$(abs_objtree)/include/generated/rustc_cfg --cfg kernel --sysroot=/dev/null \
	-Zunstable-options -Zfunction-sections=y -Aunexpected_cfgs -L$(abs_objtree)/rust
abs_objtree := $(abspath $(objtree))
rust_target = $(patsubst --target=%,%,$(filter --target=%,$(kernel_rust_flags)))

quiet_cmd_vfs_runtime = $(RUSTC_OR_CLIPPY_QUIET) $@
      cmd_vfs_runtime = $(RUSTC_OR_CLIPPY) $(kernel_rust_flags) --edition=2024 --extern kernel \
	$(if $(KBUILD_CLIPPY),-Dwarnings) -Zbinary_dep_depinfo=y --crate-type=rlib \
	--crate-name=vfs_runtime --out-dir=$(obj) --emit=link,dep-info=$(depfile) $<

$(obj)/libvfs_runtime.rlib: private part-of-module = $(filter m,$(CONFIG_PUZZLEFS_FS))
$(obj)/libvfs_runtime.rlib: private target-stem = puzzlefs_rust
$(obj)/libvfs_runtime.rlib: $(top)/rust/vfs/runtime/lib.rs FORCE
	+$(call if_changed_dep,vfs_runtime)

# cargo decides for itself what is out of date, so this runs every time.
quiet_cmd_cargo = CARGO   $@
      cmd_cargo = RUSTC=$(RUSTC) LD=$(LD) RUST_MODFILE=$(modfile) CLIPPY=$(KBUILD_CLIPPY) \
	RUSTFLAGS='$(filter-out --target=%,$(kernel_rust_flags)) -L$(out)' \
	$(top)/scripts/link-crates $(out) $(rust_target) $* $(features-$*) $(cmd_objtool)

$(obj)/%_rust.o: $(obj)/bindings.rs $(obj)/libvfs_runtime.rlib FORCE
	$(call cmd_and_savecmd,cargo)

# One cargo at a time: they share their patched crates.
$(obj)/hellofs_rust.o: | $(obj)/puzzlefs_rust.o

targets += bindings.rs libvfs_runtime.rlib
clean-files += cargo/ patched/
