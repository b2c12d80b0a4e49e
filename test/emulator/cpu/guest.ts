/** Bare-metal test programs: their image, their descriptor tables, and running them here and in QEMU. */
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { bootMultiboot } from "../../../emulator/x86/firmware/index.js";
import { X86Machine } from "../../../emulator/x86/machine.js";
import { QEMU } from "../../support/qemu.js";
import { littleEndian } from "./assembler.js";

/** How many times the quick set of random programs to run. */
export const ROUNDS = Number(process.env.FAULTLINE_CPU_ROUNDS ?? 1);

const LOAD_ADDRESS = 0x100000;
export const ENTRY = LOAD_ADDRESS + 32;
const MULTIBOOT_MAGIC = 0x1badb002;
const HAS_ADDRESSES = 1 << 16;

export const MASK_PICS = "mov al, 0xff; out 0x21, al; out 0xa1, al";
export const POWER_OFF = "mov dx, 0x604; mov ax, 0x2000; out dx, ax; cli; hlt";
/** Sends ECX bytes at ESI to the serial port. */
export const SEND = "cld; mov dx, 0x3f8; rep outsb";

export function dwords(values) {
  return values.flatMap((value) => littleEndian(value, 4));
}

/** A descriptor's two words. `flags` is the G and D/B nibble. */
export function segment(access, flags = 0xc, base = 0, limit = 0xfffff) {
  const high = (base & 0xff000000) | (flags << 20) | (limit & 0xf0000) | (access << 8) | ((base >> 16) & 0xff);
  return [((base << 16) | (limit & 0xffff)) >>> 0, high >>> 0];
}

export function gate(access, selector, offset, parameters = 0) {
  return [((selector << 16) | (offset & 0xffff)) >>> 0, ((offset & 0xffff0000) | (access << 8) | parameters) >>> 0];
}

export const SELECTORS = { KERNEL_CODE: 0x08, KERNEL_DATA: 0x10, USER_CODE: 0x1b, USER_DATA: 0x23 };
export const FLAT_GDT = [[0, 0], segment(0x9b), segment(0x93), segment(0xfb), segment(0xf3)];

/** A Multiboot image that starts at ENTRY. `parts` are pairs of an address and the bytes there. */
export function imageOf(parts) {
  const end = parts.reduce((highest, [address, bytes]) => Math.max(highest, address + bytes.length), 0);
  const image = Buffer.alloc(end - LOAD_ADDRESS);
  const checksum = -(MULTIBOOT_MAGIC + HAS_ADDRESSES);
  image.set(dwords([MULTIBOOT_MAGIC, HAS_ADDRESSES, checksum, LOAD_ADDRESS, LOAD_ADDRESS, 0, 0, ENTRY]));
  for (const [address, bytes] of parts) image.set(bytes, address - LOAD_ADDRESS);
  return image;
}

/** Options under which all that can be translated runs as threaded code, or in regions. */
export const ALL_THREADED = { warmThreshold: 0, hotThreshold: 2 ** 30 };
export const ALL_REGIONS = { hotThreshold: 1 };

export function machineFor(image, options = {}) {
  const { cpus = 1 } = options;
  const segments = [{ physicalAddress: LOAD_ADDRESS, bytes: image, memorySize: image.length }];
  const boot = bootMultiboot({ entry: ENTRY, segments }, cpus);
  return new X86Machine({ boot, disks: [undefined, undefined], cpus, seed: 0, ...options });
}

/** Runs to the end, and returns the serial output. */
export function outputOf(machine, maxSteps = 2e9) {
  const output = [];
  machine.listeners.add({ serialOutput: (byte) => output.push(byte) });
  machine.run(maxSteps);
  return Buffer.from(output);
}

export function inFolder(use) {
  const folder = mkdtempSync(join(tmpdir(), "faultline-cpu-"));
  try {
    return use(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** The serial output, once the image has powered off or reset the machine. */
export function outputInQemu(image) {
  return inFolder((cwd) => {
    writeFileSync(join(cwd, "kernel"), image);
    const args = "-kernel kernel -m 512 -no-reboot -nic none -display none -monitor none -serial file:serial";
    execFileSync(QEMU, args.split(" "), { cwd, timeout: 120_000, killSignal: "SIGKILL", stdio: "pipe" });
    return readFileSync(join(cwd, "serial"));
  });
}

export function hex(value) {
  return `0x${(value >>> 0).toString(16)}`;
}
