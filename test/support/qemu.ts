import { spawn } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { LabArchitecture } from "../../recorder/kernel/scenarios.js";

export const QEMU = "qemu-system-i386";
export const QEMU_RISCV = "qemu-system-riscv64";
export const QEMU_FOR = { x86: QEMU, riscv: QEMU_RISCV };

const BOARDS = {
  x86: ["-m", "512", "-drive", "file=fs.img,index=1,media=disk,format=raw"],
  riscv: [
    ...["-machine", "virt", "-bios", "none", "-m", "128", "-global", "virtio-mmio.force-legacy=false"],
    ...["-drive", "file=fs.img,if=none,format=raw,cache=unsafe,id=disk"],
    ...["-device", "virtio-blk-device,drive=disk,bus=virtio-mmio-bus.0"],
  ],
};

export interface QemuRun {
  arch?: LabArchitecture;
  /** An ELF file; on x86, a Multiboot one. */
  kernel: Uint8Array;
  /** The second IDE disk, or the virtio disk. QEMU gets a copy. */
  disk: Uint8Array;
  /** Each is typed at a prompt. */
  commands: string[];
  cpus?: number;
  /** Ends the run as `stalled` after this long without output, counted once there has been some. */
  stallMs?: number;
  timeoutMs?: number;
}

export interface QemuResult {
  console: string;
  /** `prompt` is the one after the last command. `reset` is how a triple fault looks from outside. */
  end: "prompt" | "panic" | "reset" | "stalled" | "timeout";
}

const PROMPT = "$ ";
/** A panic message, and the whole line of return addresses after it. */
const PANIC = /panic: .*\n( [0-9a-f]+)+\n?$/;
/** xv6 ends that line with no newline, so only a pause shows that it is complete. */
const PANIC_PAUSE_MS = 200;

/** Boots the lab kernel or xv6 in QEMU, types the commands, and returns what the serial console showed. */
export async function runInQemu(run: QemuRun): Promise<QemuResult> {
  const folder = mkdtempSync(join(tmpdir(), "faultline-qemu-"));
  try {
    writeFileSync(join(folder, "kernel"), run.kernel);
    writeFileSync(join(folder, "fs.img"), run.disk);
    return await converse(folder, run);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function converse(folder: string, run: QemuRun): Promise<QemuResult> {
  const { arch = "x86", commands, cpus = 1, stallMs, timeoutMs = 60_000 } = run;
  const args = [
    ...["-kernel", "kernel", ...BOARDS[arch]],
    ...["-smp", arch === "x86" ? `${cpus},sockets=${cpus}` : `${cpus}`, "-no-reboot", "-nic", "none"],
    ...["-display", "none", "-monitor", "none", "-serial", "stdio"],
  ];
  const qemu = spawn(QEMU_FOR[arch], args, { cwd: folder });
  const waiting = [...commands];
  let output = "";
  let errors = "";
  let answered = 0;
  let end: QemuResult["end"] | undefined;
  let silence: NodeJS.Timeout | undefined;

  const stop = (reason: QemuResult["end"]) => {
    end ??= reason;
    qemu.kill("SIGKILL");
  };
  const deadline = setTimeout(stop, timeoutMs, "timeout");

  qemu.stderr.on("data", (bytes) => {
    errors += bytes;
  });
  qemu.stdout.on("data", (bytes: Buffer) => {
    output += bytes.toString("latin1");
    clearTimeout(silence);
    if (PANIC.test(output)) silence = setTimeout(stop, output.endsWith("\n") ? 0 : PANIC_PAUSE_MS, "panic");
    else if (stallMs) silence = setTimeout(stop, stallMs, "stalled");

    if (!output.slice(answered).endsWith(PROMPT)) return;
    answered = output.length;
    if (waiting.length > 0) qemu.stdin.write(`${waiting.shift()}\n`);
    else stop("prompt");
  });
  // QEMU may be gone before a command reaches it; "close" reports why.
  qemu.stdin.on("error", () => {});

  return new Promise((resolve, reject) => {
    qemu.on("error", reject);
    qemu.on("close", (status) => {
      clearTimeout(deadline);
      clearTimeout(silence);
      if (end || status === 0) resolve({ console: output, end: end ?? "reset" });
      else reject(new Error(`${QEMU_FOR[arch]} failed: ${errors.trim()}`));
    });
  });
}
