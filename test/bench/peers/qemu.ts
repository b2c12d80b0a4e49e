import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { QEMU, QEMU_RISCV } from "../../support/qemu.js";
import { type Emulator, measure } from "./measure.js";
import { MEMORY_MIB, type Measurement, type Workload } from "./workload.js";

export const QEMU_IMG = "qemu-img";

const PRIMARY_MASTER = 0;
const PRIMARY_SLAVE = 1;

/** A comma inside the value of a QEMU option is written twice. */
export function optionValue(text: string): string {
  return text.replaceAll(",", ",,");
}

function disks({ boot, disk }: Workload): { unit: number; image: string }[] {
  const slave = { unit: PRIMARY_SLAVE, image: resolve(disk) };
  return boot.kind === "boot-sector" ? [{ unit: PRIMARY_MASTER, image: resolve(boot.image) }, slave] : [slave];
}

const CONSOLE_ONLY = ["-nic", "none", "-display", "none", "-monitor", "none", "-serial", "stdio", "-no-reboot"];

function machine({ boot, cpus = 1 }: Workload): string[] {
  return [
    ...CONSOLE_ONLY,
    // The firmware's MP table lists one processor per socket.
    ...["-accel", "tcg", "-m", String(MEMORY_MIB), "-smp", `${cpus},sockets=${cpus}`],
    ...(boot.kind === "multiboot" ? ["-kernel", resolve(boot.kernel)] : []),
  ];
}

/** QEMU as a course runs it: not deterministic, and recording nothing. */
export function runQemu(workload: Workload): Promise<Measurement> {
  const drives = disks(workload).flatMap(({ unit, image }) => [
    "-drive",
    `file=${optionValue(image)},format=raw,index=${unit},snapshot=on`,
  ]);
  return measure({ command: QEMU, args: [...machine(workload), ...drives] }, workload);
}

/** The same for RISC-V, with the options of xv6's Makefile since 2022. */
export function runQemuRiscv(workload: Workload): Promise<Measurement> {
  const { boot, disk, cpus = 1 } = workload;
  if (boot.kind !== "riscv") throw new Error(`${QEMU_RISCV} cannot start an x86 kernel`);
  const args = [
    ...CONSOLE_ONLY,
    ...["-machine", "virt", "-bios", "none", "-kernel", resolve(boot.kernel), "-m", "128", "-smp", String(cpus)],
    ...["-drive", `file=${optionValue(resolve(disk))},format=raw,if=none,id=disk,snapshot=on`],
    ...["-global", "virtio-mmio.force-legacy=false", "-device", "virtio-blk-device,drive=disk,bus=virtio-mmio-bus.0"],
  ];
  return measure({ command: QEMU_RISCV, args }, workload);
}

/** The files of one QEMU recording, in a temporary folder: the event log, and overlays that take the disk writes. */
export class QemuRecording {
  private constructor(
    private readonly workload: Workload,
    readonly folder: string,
  ) {}

  /** The files last for the duration of `use`. */
  static async with<T>(workload: Workload, use: (recording: QemuRecording) => Promise<T>): Promise<T> {
    if ((workload.cpus ?? 1) !== 1) throw new Error("QEMU records one CPU only");
    const recording = new QemuRecording(workload, mkdtempSync(join(tmpdir(), "faultline-qemu-")));
    try {
      for (const { unit, image } of disks(workload)) {
        const create = ["create", "-f", "qcow2", "-F", "raw", "-b", image, recording.overlay(unit)];
        execFileSync(QEMU_IMG, create, { stdio: "pipe" });
      }
      return await use(recording);
    } finally {
      rmSync(recording.folder, { recursive: true, force: true });
    }
  }

  get log(): string {
    return join(this.folder, "replay.bin");
  }

  /** With `snapshot`, recording saves the machine at its start and replay loads that: going backwards needs it. */
  program(mode: "record" | "replay", { snapshot }: { snapshot: boolean }): Emulator {
    const icount = `shift=auto,rr=${mode},rrfile=${optionValue(this.log)}${snapshot ? ",rrsnapshot=start" : ""}`;
    const drives = disks(this.workload).flatMap(({ unit }) => [
      ...["-drive", `file=${optionValue(this.overlay(unit))},format=qcow2,if=none,id=overlay${unit}`],
      ...["-drive", `driver=blkreplay,if=none,image=overlay${unit},id=replayed${unit}`],
      ...["-device", `ide-hd,drive=replayed${unit},bus=ide.0,unit=${unit}`],
    ]);
    // While recording, QEMU queues input as events without asking whether the UART has room by then.
    return { command: QEMU, args: [...machine(this.workload), "-icount", icount, ...drives], dropsFastInput: true };
  }

  private overlay(unit: number): string {
    return join(this.folder, `disk${unit}.qcow2`);
  }
}

/** QEMU while it records. `traceBytes` is its event log, which replays only beside the original images. */
export function runQemuRecording(workload: Workload): Promise<Measurement & { traceBytes: number }> {
  return QemuRecording.with(workload, async (recording) => {
    const measurement = await measure(recording.program("record", { snapshot: false }), workload);
    return { ...measurement, traceBytes: statSync(recording.log).size };
  });
}
