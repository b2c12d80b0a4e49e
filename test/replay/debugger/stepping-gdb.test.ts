import { spawnSync } from "node:child_process";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { record } from "../../../recorder/record.js";
import { buildSample } from "../../debuginfo/sample.js";
import { recordFolder, scratchFolder } from "../../support/recordings.js";
import { missing } from "../../support/tools.js";
import { XV6_YEARS, xv6Tree } from "../../support/xv6.js";
import { debug } from "./session.js";

const QEMU = "exec timeout 100 qemu-system-i386 -nic none -display none -serial none -monitor none -S -gdb stdio";

/** The pc, function and line after each command, as gdb has them while it drives QEMU. */
function stopsInGdb(kernel, options, commands) {
  const folder = scratchFolder();
  const script = [
    "set width 0",
    "set print frame-arguments none",
    "set print frame-info location",
    `target remote | ${QEMU} -kernel ${kernel} ${options}`,
    ...commands.flatMap((command) => [command, 'printf "<<%x ", $pc', "backtrace 1"]),
    "kill",
  ];
  writeFileSync(join(folder, "script"), script.join("\n"));
  const { stdout } = spawnSync("gdb", ["-nx", "-batch", "-x", "script", kernel], { cwd: folder, encoding: "latin1" });
  return [...stdout.matchAll(/<<(\w+) #0 +(?:0x\w+ in )?(\S+) .* at .*:(\d+)/g)].map((match) => match.slice(1).join(" "));
}

async function stopsInFaultline(recording, commands) {
  const { engine, run } = await debug(recording, "start");
  const stops: string[] = [];
  for (const command of commands) {
    await run(command);
    const [{ pc, function: name, line }] = engine.frames;
    stops.push(`${pc.toString(16)} ${name} ${line}`);
  }
  return stops;
}

async function expectSameStops(recording, kernel, options, start, moves) {
  const theirs = stopsInGdb(kernel, options, [`tbreak ${start}\ncontinue`, ...moves]);
  const ours = await stopsInFaultline(recording, [`tbreak ${start}`, "continue", ...moves]);
  const labelled = (stops) => stops.map((stop, index) => `${moves[index - 1] ?? start}: ${stop}`);
  expect(moves.length).toBeGreaterThan(5);
  expect.soft(labelled(ours.slice(1))).toEqual(labelled(theirs));
}

const times = (count, ...commands) => Array.from({ length: count }, () => commands).flat();

describe.skipIf(missing("gdb", "qemu-system-i386", "gcc", "ld"))("stops where gdb does in QEMU", () => {
  it.each(["gcc -O0", "gcc -Og", "gcc -O2"])("in the sample with recursion, inlined and tail calls: %s", async (build) => {
    const kernel = buildSample(build);
    const guest = { kernel: readFileSync(kernel), disks: [undefined, undefined], boot: "multiboot", programs: [] } as never;
    const recording = await record({ guest, output: join(dirname(kernel), "trace.db"), maxSteps: 20_000 });
    const isOver = (stop) => /start|finished/.test(stop);
    // gdb would wait for ever in the loop that ends the sample.
    const until = async (moves) => {
      const stops = await stopsInFaultline(recording, ["tbreak main", "continue", ...moves]);
      return moves.slice(0, stops.slice(1).findIndex(isOver) - 1);
    };
    for (const pattern of [["step"], ["next"], ["step", "next", "next"], ["step", "step", "step", "next"]])
      await expectSameStops(recording, kernel, "", "main", await until(times(300 / pattern.length, ...pattern)));
  });

  for (const year of XV6_YEARS) {
    const tree = xv6Tree(`${year}-eager`);
    it.skipIf(!tree)(`in xv6 of ${year}`, async () => {
      const recording = await recordFolder(tree as string, ["ls"]);
      const disk = join(scratchFolder(), "fs.img");
      copyFileSync(join(tree as string, "fs.img"), disk);
      const options = `-m 512 -drive file=${disk},index=1,media=disk,format=raw`;
      const compare = (start, moves) => expectSameStops(recording, join(tree as string, "kernel"), options, start, moves);
      await compare("userinit", times(150, "step"));
      await compare("sys_dup", times(60, "step"));
      await compare("fork", [...times(30, "next"), "step", "step", "finish", "next"]);
      await compare("sys_open", times(12, "step", "next", "next"));
      await compare("copyuvm", times(14, "until"));
    });
  }
});
