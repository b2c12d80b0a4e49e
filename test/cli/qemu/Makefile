# Starts the lab kernel in the ways that courses' Makefiles start theirs.
QEMU ?= qemu-system-i386
CPUS ?= 2

MACHINE_x86 = -m 512 -drive file=fs.img,index=1,media=disk,format=raw
MACHINE_riscv = -machine virt -bios none -m 128M -global virtio-mmio.force-legacy=false \
	-drive file=fs.img,if=none,format=raw,id=disk -device virtio-blk-device,drive=disk,bus=virtio-mmio-bus.0
RUN = $(QEMU) -nographic -nic none -smp $(CPUS) -kernel kernel $(MACHINE_$(ARCH))

qemu:
	$(RUN)

qemu-gdb:
	$(QEMU) -help | grep -q '^-gdb'
	$(RUN) -S -gdb tcp::$(PORT)
