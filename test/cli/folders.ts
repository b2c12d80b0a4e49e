/** Folders to record, made with Node alone. */
import { spawn } from "node:child_process";
import { cpSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { openDatabase } from "../../recorder/format/sqlite.js";
import { programsOnDisk } from "../../recorder/kernel/disk-programs.js";
import { type LabArchitecture, loadScenario } from "../../recorder/kernel/scenarios.js";
import { packDisk } from "../../traces/lab/disk.mjs";
import { FAULTLINE } from "../support/cli.js";
import { vacateKernelFolder } from "../support/lab.js";
import { scratchFolder } from "../support/recordings.js";

export const le32 = (...words: number[]) => [...new Uint8Array(Uint32Array.from(words).buffer)];
export const code = (hex: string) => [...Buffer.from(hex.replaceAll(" ", ""), "hex")];

/** An i386 executable with one segment, which starts at `entry` bytes into it. */
export function elf(bytes: number[], address: number, entry = 0) {
  const identity = code("7f454c46 01010100 00000000 00000000");
  const header = le32(0x0003_0002, 1, address + entry, 52, 0, 0, 0x0020_0034, 0x0028_0001, 0);
  const segment = le32(1, 84, address, address, bytes.length, bytes.length, 7, 4);
  return Buffer.from([...identity, ...header, ...segment, ...bytes]);
}

export function bareKernel(instructions: number[]) {
  return elf([...le32(0x1badb002, 0, -0x1badb002), ...instructions], 0x100000, 12);
}

/** Writes the bytes to COM1: `mov $0x3f8, %edx`, and then `mov $byte, %al; out %al, %dx` for each. */
export function printing(text: string) {
  return [...code("ba f8030000"), ...[...Buffer.from(text)].flatMap((byte) => [0xb0, byte, 0xee])];
}

export function folderWith(files: Record<string, Uint8Array | string>, folder = scratchFolder()) {
  for (const [name, contents] of Object.entries(files)) {
    mkdirSync(join(folder, name, ".."), { recursive: true });
    writeFileSync(join(folder, name), contents);
  }
  return folder;
}

export function bareFolder(instructions: number[]) {
  return folderWith({ kernel: bareKernel(instructions), "fs.img": new Uint8Array(512) });
}

/** A scenario of the lab kernel as a student's built folder. */
export function labFolder(name: string, folder = scratchFolder(), arch: LabArchitecture = "x86") {
  const { kernel, disk, sourceRoot } = loadScenario(name, arch);
  cpSync(sourceRoot, folder, { recursive: true });
  vacateKernelFolder(folder, arch);
  return folderWith({ kernel, "fs.img": disk }, folder);
}

/** The lab kernel with one more program, `extra`. */
export function labFolderWithProgram(instructions: number[]) {
  const { kernel, disk } = loadScenario("eager");
  const files = [...programsOnDisk(disk), { name: "extra", bytes: elf(instructions, 0) }];
  return folderWith({ kernel, "fs.img": packDisk(files) });
}

export function column(trace: string, sql: string) {
  const db = openDatabase(trace, { readonly: true });
  try {
    return db.prepare(sql).pluck().all();
  } finally {
    db.close();
  }
}

/** One line on standard error, nothing on standard output, and status 2. */
export function expectRefusal(result, ...parts: (string | RegExp)[]) {
  expect(result.stderr).toMatch(/^faultline: [^\n]+\n$/);
  for (const part of parts) expect(result.stderr).toMatch(part);
  expect(result).toMatchObject({ status: 2, stdout: "" });
}

/** Starts the command without waiting for it. */
export function start(args: string[], cwd?: string) {
  const child = spawn(process.execPath, [FAULTLINE, ...args], { cwd, stdio: ["ignore", "pipe", "pipe"] });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].on("data", (text) => {
      output[name] += text;
    });
  }
  const done = new Promise<{ status: number | null; stdout: string; stderr: string }>((resolve) =>
    child.on("close", (status) => resolve({ status, ...output })),
  );
  return { child, output, done };
}

/** A repeatable source of whole numbers below a bound. */
export function seeded(seed: number) {
  let state = seed;
  return (bound: number) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}
