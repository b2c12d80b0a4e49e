/** Building bare-metal RISC-V programs, and running them in QEMU. */
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { QEMU_RISCV } from "../../support/qemu.js";
import { missing } from "../../support/tools.js";
import { inFolder } from "../cpu/guest.js";

const PREFIX = "riscv64-unknown-elf-";
export const cannotBuild = missing(`${PREFIX}as`, `${PREFIX}gcc`);
export const cannotCompare = cannotBuild || missing(QEMU_RISCV);

export const RAM = 0x80000000;
export const UART = 0x10000000;
export const FINISHER = 0x100000;
export const POWER_OFF = `li t0, ${FINISHER}; li t1, 0x5555; sw t1, (t0); j .`;
/** Sends the bytes from a0 up to a1 to the serial port. */
export const SEND = `li t0, ${UART}; j 92f; 91: lbu t1, (a0); sb t1, (t0); addi a0, a0, 1; 92: bltu a0, a1, 91b`;

function tool(name, args, cwd, input?) {
  return execFileSync(PREFIX + name, args.split(" "), { cwd, input, encoding: "utf8", maxBuffer: 1 << 28 });
}

/** The image of a program that starts at RAM, and its symbols. Only an instruction with `c.` in its name is compressed. */
export function assemble(source) {
  return inFolder((cwd) => {
    const explicit = source.replace(/(?<![\w.])c\.[^;\n]*/g, ".option rvc; $&; .option norvc");
    tool("as", "-march=rv64imac_zicsr_zifencei -mno-relax -o program.o", cwd, `.option norvc\n${explicit}\n`);
    tool("ld", `-N --no-warn-rwx-segments -Ttext=0x${RAM.toString(16)} -e ${RAM} -o program program.o`, cwd);
    tool("objcopy", "-O binary program image", cwd);
    const rows = tool("nm", "-P program", cwd)
      .trim()
      .split("\n")
      .map((row) => row.split(" "));
    const symbols = Object.fromEntries(rows.map(([name, , value]) => [name, Number.parseInt(value, 16)]));
    return { image: readFileSync(join(cwd, "image")), symbols };
  });
}

/** Assembly for `assemble`. */
export function compile(source, flags) {
  const options = `-S -x c -o - - -march=rv64imac -mabi=lp64 -mcmodel=medany -mno-riscv-attribute -ffreestanding ${flags}`;
  const assembly = tool("gcc", options, undefined, source);
  return `.option push; .option rvc\n${assembly.replace(/^\s*\.(file|ident).*/gm, "")}\n.text; .balign 4; .option pop`;
}

/** The serial output, once the image has powered off. */
export function outputInQemu(image, { harts = 1, disk = undefined, legacyVirtio = false } = {}) {
  return inFolder((cwd) => {
    writeFileSync(join(cwd, "image"), image);
    if (disk) writeFileSync(join(cwd, "disk"), disk);
    const args = [
      "-machine virt -bios image -m 128 -no-reboot -nic none -display none -monitor none -serial file:serial",
      "-cpu rv64,h=false,zba=false,zbb=false,zbc=false,zbs=false",
      `-smp ${harts} -global virtio-mmio.force-legacy=${legacyVirtio}`,
      ...(disk
        ? ["-drive file=disk,if=none,format=raw,id=d -device virtio-blk-device,drive=d,bus=virtio-mmio-bus.0"]
        : []),
    ];
    execFileSync(QEMU_RISCV, args.join(" ").split(" "), { cwd, timeout: 60_000, killSignal: "SIGKILL", stdio: "pipe" });
    return readFileSync(join(cwd, "serial"));
  });
}
