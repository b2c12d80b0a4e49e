// The process that `runV86` times: v86, with its serial port on standard input and output.
import { readFileSync } from "node:fs";
import { V86, type V86Image } from "v86";

export interface V86Settings {
  wasm: string;
  memoryBytes: number;
  images: { bios: string; hdb: string; hda?: string; multiboot?: string };
}

const SECTOR_BYTES = 512;
const BLANK_DISK_SECTORS = 2048;

/** v86 gets a copy in memory, so the guest's writes reach no file. */
function load(path: string): V86Image {
  const { buffer, byteOffset, byteLength } = readFileSync(path);
  return { buffer: byteLength === buffer.byteLength ? buffer : buffer.slice(byteOffset, byteOffset + byteLength) };
}

const settings: V86Settings = JSON.parse(process.argv[1] ?? "");
const emulator = new V86({
  // v86 attaches a slave only beside a master.
  hda: { buffer: new ArrayBuffer(BLANK_DISK_SECTORS * SECTOR_BYTES) },
  ...Object.fromEntries(Object.entries(settings.images).map(([slot, path]) => [slot, load(path)])),
  wasm_path: settings.wasm,
  memory_size: settings.memoryBytes,
  // The local APIC and the I/O APIC come with ACPI.
  acpi: true,
  fastboot: true,
  autostart: true,
  disable_keyboard: true,
  disable_mouse: true,
  disable_speaker: true,
});

// One write for each of v86's time slices, rather than a system call for each byte.
const pending: number[] = [];
emulator.add_listener("serial0-output-byte", (byte) => {
  if (pending.push(byte) === 1) queueMicrotask(() => process.stdout.write(Uint8Array.from(pending.splice(0))));
});
process.stdin.on("data", (bytes: Buffer) => emulator.serial_send_bytes(0, bytes));
// A benchmark that dies leaves no emulator behind.
process.stdin.on("end", () => process.exit());
