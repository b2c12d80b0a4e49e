/** A course's folder, and the stand-in driven as a grader drives QEMU. */
import { spawn } from "node:child_process";
import { copyFileSync } from "node:fs";
import { connect } from "node:net";
import { dirname, join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { onTestFinished } from "vitest";
import type { LabArchitecture } from "../../../recorder/kernel/scenarios.js";
import { Listener } from "../../../replay/gdb/index.js";
import { FAULTLINE } from "../../support/cli.js";
import { bareKernel, code, folderWith, labFolder, printing } from "../folders.js";

export const STAND_IN = join(dirname(FAULTLINE), "faultline-qemu.cjs");
const POLL_MS = 20;

export function courseFolder(scenario: string, arch: LabArchitecture) {
  const folder = labFolder(scenario, undefined, arch);
  copyFileSync(new URL("Makefile", import.meta.url), join(folder, "Makefile"));
  return folder;
}

export const WRITER_OPTIONS = ["-kernel", "kernel", "-hdb", "fs.img"];
export const BLANK_DISK = Buffer.alloc(2048);
export const WRITTEN_DISK = Buffer.alloc(2048).fill("Z", 512, 1024);

const outb = (port: string, value: string) => code(`ba ${port}0000 b0 ${value} ee`);
const UNTIL_WRITE = [
  ...printing("ready\n"),
  // Polls COM1's line status for a byte, and reads it.
  ...code("ba fd030000 ec a8 01 74 fb  ba f8030000 ec"),
];
/** Where `writerFolder`'s kernel is when it has had its key. */
export const WRITE_ADDRESS = 0x10000c + UNTIL_WRITE.length;

/** A kernel that waits for a key, fills sector 1 of the second IDE disk with Z, says so, and goes on with `rest`. */
export function writerFolder(rest = code("ba fd030000 ec eb fd")) {
  const instructions = [
    ...UNTIL_WRITE,
    ...[outb("f601", "f0"), outb("f201", "01"), outb("f301", "01"), outb("f401", "00"), outb("f501", "00")].flat(),
    ...outb("f701", "30"),
    // Waits for DRQ, sends 128 words, and waits while BSY.
    ...code("ec a8 08 74 fb  ba f0010000 b9 80000000 b8 5a5a5a5a ef e2 fd  ba f7010000 ec a8 80 75 fb"),
    ...printing("written\n"),
    ...rest,
  ];
  return folderWith({ kernel: bareKernel(instructions), "fs.img": BLANK_DISK });
}

/** Starts a program on pipes, with standard error in its output. It does not outlive the test. */
export function drive(program: string, args: string[], cwd: string, env = {}) {
  const child = spawn(program, args, { cwd, env: { ...process.env, ...env } });
  const run = { child, output: "", status: new Promise((resolve) => child.on("close", resolve)), waitFor };
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (run.output += text));
  onTestFinished(() => void child.kill());
  async function waitFor(text: string) {
    while (!run.output.includes(text)) {
      if (child.stdout.closed) throw new Error(`it ended without printing ${text}:\n${run.output}`);
      await setTimeout(POLL_MS);
    }
  }
  return run;
}

export function make(target: string, cwd: string, variables: string[]) {
  return drive("make", ["-s", target, `QEMU=${STAND_IN}`, ...variables], cwd);
}

export async function freePort() {
  const listener = await Listener.open(0);
  const { port } = listener.address;
  listener.close();
  return port;
}

/** Connects as soon as the port listens. */
export async function connectTo(port: number, run: ReturnType<typeof drive>) {
  for (;;) {
    if (run.child.stdout.closed) throw new Error(`it ended without listening:\n${run.output}`);
    const socket = connect(port, "127.0.0.1");
    if (await new Promise((resolve) => socket.on("connect", () => resolve(true)).on("error", () => resolve(false))))
      return socket;
    await setTimeout(POLL_MS);
  }
}
