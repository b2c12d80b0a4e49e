import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type RecordOptions, record } from "../../recorder/record.js";
import { Trace } from "../../replay/trace.js";
import { scratchFolder } from "./recordings.js";

const PRELUDE = `.text
.long 0x1badb002, 0, -0x1badb002
.macro say character
  mov $0x3f8, %dx
  mov $\\character, %al
  out %al, %dx
.endm
.globl _start
_start:
  mov $0x90000, %esp
`;

/** Records a kernel written in assembly, which no profile fits. It needs gcc. */
export async function recordAssembly(body: string, options: Partial<RecordOptions> = {}) {
  const folder = scratchFolder();
  writeFileSync(join(folder, "kernel.S"), `${PRELUDE}${body}\n`);
  const flags = ["-m32", "-g", "-nostdlib", "-static", "-Wl,-N,-Ttext=0x100000,--build-id=none"];
  execFileSync("gcc", [...flags, "-o", "kernel", "kernel.S"], { cwd: folder, stdio: "pipe" });
  const kernel = new Uint8Array(readFileSync(join(folder, "kernel")));
  const guest = { kernel, disks: [undefined, undefined], boot: "multiboot", programs: [] } as RecordOptions["guest"];
  const result = await record({ guest, output: join(folder, "trace.db"), ...options });
  return { result, trace: Trace.open(result.trace) };
}
