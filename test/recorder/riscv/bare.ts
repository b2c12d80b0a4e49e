/** RISC-V kernels written in assembly, which no profile fits. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import type { RecordOptions } from "../../../recorder/record.js";
import { Trace } from "../../../replay/trace.js";
import { folderWith } from "../../cli/folders.js";
import { POWER_OFF, UART } from "../../emulator/riscv/toolchain.js";
import { recordFolder } from "../../support/recordings.js";

export const OPEN_PMP = "li t0, -1; csrw pmpaddr0, t0; li t0, 0x1f; csrw pmpcfg0, t0";
export const TO_SUPERVISOR = `li t0, 0xffff; csrw medeleg, t0; csrw mideleg, t0
  li t0, 0x800; csrw mstatus, t0; la t0, 90f; csrw mepc, t0; mret; 90:`;
export const SAY = `li t0, ${UART}; li t1, '!'; sb t1, (t0)`;

/** A built folder. The kernel powers off after its last line. */
export function bareFolder(body: string, address = 0x80000000) {
  const source = `.globl _start\n_start:\n${body}\n${POWER_OFF}\n`;
  const folder = folderWith({ "kernel/entry.S": source, "fs.img": new Uint8Array(1024) });
  const flags = `-g -nostdlib -march=rv64imac_zicsr -mabi=lp64 -mno-relax -Wl,-N,-Ttext=0x${address.toString(16)}`;
  execFileSync("riscv64-unknown-elf-gcc", [...flags.split(" "), "-o", join("kernel", "kernel"), "kernel/entry.S"], {
    cwd: folder,
    stdio: "pipe",
  });
  return folder;
}

export async function recordBare(body: string, options: Partial<RecordOptions> = {}) {
  const result = await recordFolder(bareFolder(body), [], options);
  return { result, trace: Trace.open(result.trace) };
}
