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

/** The function and line after each command, as gdb has them while it drives QEMU. */
function stopsInGdb(kernel, options, commands) {
  const folder = scratchFolder();
  const script = [
    "set width 0",
    "set remotetimeout 60",
    "set print frame-arguments none",
    "set print frame-info location",
    `target remote | ${QEMU} -kernel ${kernel} ${options}`,
    // Where the two disagree, gdb must not wait for ever in the loop that ends the sample.
    ...(options ? [] : ["break finished"]),
    ...commands.flatMap((command) => [command, "echo <<", "backtrace 1"]),
    "kill",
  ];
  writeFileSync(join(folder, "script"), script.join("\n"));
  const { stdout, stderr } = spawnSync("gdb", ["-nx", "-batch", "-x", "script", kernel], {
    cwd: folder,
    encoding: "latin1",
    timeout: 100_000,
  });
  expect(stdout, stderr).toContain("<<");
  return [...stdout.matchAll(/<<#0 +(?:0x\w+ in )?(\S+) .* at .*:(\d+)/g)].map((match) => match.slice(1).join(" "));
}

async function stopsInFaultline(recording, commands) {
  const { engine, run } = await debug(recording, "start");
  const stops: string[] = [];
  for (const command of commands) {
    await run(command);
    const [{ function: name, line }] = engine.frames;
    stops.push(`${name} ${line}`);
  }
  return stops;
}

/** gdb can enter an inlined call that lies in pieces twice from its line, and we enter it once. */
function withoutReentries(stops) {
  const kept: string[] = [];
  for (const stop of stops) {
    if (stop === kept.at(-2) && stop.split(" ")[0] !== kept.at(-1)?.split(" ")[0]) kept.pop();
    else kept.push(stop);
  }
  return kept;
}

async function expectSameStops(recording, kernel, options, start, moves, mayReenter = false) {
  const theirs = stopsInGdb(kernel, options, [`tbreak ${start}\ncontinue`, ...moves]);
  const ours = await stopsInFaultline(recording, [`tbreak ${start}`, "continue", ...moves]);
  const labelled = (stops) => stops.map((stop, index) => `${moves[index - 1] ?? start}: ${stop}`);
  expect(moves.length).toBeGreaterThan(5);
  expect(theirs).toHaveLength(moves.length + 1);
  // The last two of gdb's stops may be the start of a re-entry.
  const expected = mayReenter ? withoutReentries(theirs).slice(0, -2) : theirs;
  const actual = mayReenter ? withoutReentries(ours.slice(1)).slice(0, expected.length) : ours.slice(1);
  expect.soft(labelled(actual)).toEqual(labelled(expected));
}

const times = (count, ...commands) => Array.from({ length: count }, () => commands).flat();

describe.skipIf(missing("gdb", "qemu-system-i386", "gcc", "ld"))("stops where gdb does in QEMU", () => {
  it.each(["gcc -O0", "gcc -Og", "gcc -O2"])(
    "in the sample with recursion, inlined and tail calls: %s",
    async (build) => {
      const kernel = buildSample(build);
      const guest = {
        kernel: readFileSync(kernel),
        disks: [undefined, undefined],
        boot: "multiboot",
        programs: [],
      } as never;
      const recording = await record({ guest, output: join(dirname(kernel), "trace.db"), maxSteps: 20_000 });
      for (const pattern of [["step"], ["next"], ["step", "next", "next"], ["step", "step", "step", "next"]]) {
        // The moves end where main returns.
        const { engine, run } = await debug(recording, "start");
        const moves: string[] = [];
        for (await run("tbreak main", "continue"); engine.frames.some((frame) => frame.function === "main"); ) {
          // gdb's `next` falls into the tail calls that these two make. Ours passes over them, which is tested below.
          moves.push(
            ["forward", "relay"].includes(engine.frame.function ?? "")
              ? "step"
              : pattern[moves.length % pattern.length],
          );
          await run(moves.at(-1) as string);
        }
        await expectSameStops(recording, kernel, "", "main", moves.slice(0, -1));
      }
      const { engine, run } = await debug(recording, "start");
      await run("tbreak forward", "continue");
      while (engine.frame.function === "forward") await run("next");
      expect(engine.frame.function).toBe("main");
    },
  );

  for (const year of XV6_YEARS) {
    const tree = xv6Tree(`${year}-eager`);
    it.skipIf(!tree)(`in xv6 of ${year}`, async () => {
      const recording = await recordFolder(tree as string, ["ls"]);
      const disk = join(scratchFolder(), "fs.img");
      copyFileSync(join(tree as string, "fs.img"), disk);
      const options = `-m 512 -drive file=${disk},index=1,media=disk,format=raw,snapshot=on`;
      const compare = (start, moves, mayReenter = false) =>
        expectSameStops(recording, join(tree as string, "kernel"), options, start, moves, mayReenter);
      await compare("userinit", times(150, "step"), year === "2020");
      await compare("sys_dup", times(60, "step"), year === "2020");
      await compare("fork", [...times(30, "next"), "step", "step", "finish", "next"]);
      await compare("sys_open", times(6, "step", "next", "next"));
      await compare("copyuvm", times(14, "until"));
    });
  }
});
