import { spawnSync } from "node:child_process";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { record } from "../../../recorder/record.js";
import { buildSample, TARGETS } from "../../debuginfo/sample.js";
import { recordFolder, scratchFolder } from "../../support/recordings.js";
import { missing } from "../../support/tools.js";
import { RISCV_YEARS, riscvTree, XV6_YEARS, xv6Tree } from "../../support/xv6.js";
import { debug } from "./session.js";

const QEMU_OPTIONS = "-nic none -display none -serial none -monitor none -S -gdb stdio";
const X86 = { name: "i386", gdb: "gdb", qemu: "qemu-system-i386", board: "", target: TARGETS.i386 };
const RISCV = {
  name: "riscv64",
  gdb: "gdb-multiarch",
  qemu: "qemu-system-riscv64",
  board: "-machine virt -bios none",
  memory: 128 * 2 ** 20,
  legacyVirtio: false,
  target: { ...TARGETS.riscv64, link: "-Ttext 0x80000000" },
};

/** The function and line after each command, as gdb has them while it drives QEMU. */
function stopsInGdb({ gdb, qemu, board }, kernel, options, commands) {
  const folder = scratchFolder();
  const script = [
    "set width 0",
    "set remotetimeout 60",
    "set print frame-arguments none",
    "set print frame-info location",
    `target remote | exec timeout 100 ${qemu} ${board} ${QEMU_OPTIONS} -kernel ${kernel} ${options}`,
    // Where the two disagree, gdb must not wait for ever in the loop that ends the sample.
    ...(options ? [] : ["break finished"]),
    ...commands.flatMap((command) => [command, "echo <<", "backtrace 1"]),
    "kill",
  ];
  writeFileSync(join(folder, "script"), script.join("\n"));
  const { stdout, stderr } = spawnSync(gdb, ["-nx", "-batch", "-x", "script", kernel], {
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

async function expectSameStops(tools, recording, kernel, options, start, moves, mayReenter = false) {
  const theirs = stopsInGdb(tools, kernel, options, [`tbreak ${start}\ncontinue`, ...moves]);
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

function agreesOnSample(tools, builds) {
  it.each(builds)("in the sample with recursion, inlined and tail calls: %s", async (build) => {
    const kernel = buildSample(build, [], undefined, tools.target);
    const guest = {
      architecture: tools.name,
      kernel: readFileSync(kernel),
      disks: [undefined, undefined],
      boot: "multiboot",
      programs: [],
    } as never;
    const recording = await record({
      guest,
      output: join(dirname(kernel), "trace.db"),
      maxSteps: 20_000,
      memory: tools.memory,
      legacyVirtio: tools.legacyVirtio,
    });
    for (const pattern of [["step"], ["next"], ["step", "next", "next"], ["step", "step", "step", "next"]]) {
      // The moves end where main returns.
      const { engine, run } = await debug(recording, "start");
      const moves: string[] = [];
      for (await run("tbreak main", "continue"); engine.frames.some((frame) => frame.function === "main"); ) {
        // gdb's `next` falls into the tail calls that these two make. Ours passes over them, which is tested below.
        moves.push(
          ["forward", "relay"].includes(engine.frame.function ?? "") ? "step" : pattern[moves.length % pattern.length],
        );
        await run(moves.at(-1) as string);
      }
      await expectSameStops(tools, recording, kernel, "", "main", moves.slice(0, -1));
    }
    const { engine, run } = await debug(recording, "start");
    await run("tbreak forward", "continue");
    while (engine.frame.function === "forward") await run("next");
    expect(engine.frame.function).toBe("main");
  });
}

describe.skipIf(missing(RISCV.gdb, RISCV.qemu, `${RISCV.target.tools}gcc`))(
  "stops where gdb does in QEMU on RISC-V",
  () => {
    // QEMU starts at the first byte of the code, so main must not be moved there.
    agreesOnSample(RISCV, ["gcc -O0", "gcc -O2 -fno-reorder-functions"]);

    for (const year of RISCV_YEARS) {
      // QEMU does not run a kernel that sets up no PMP.
      const tree = riscvTree(year === "2020" ? "2020-pmp" : `${year}-eager`);
      it.skipIf(!tree)(`in xv6 of ${year}`, async () => {
        const recording = await recordFolder(tree as string, ["ls"]);
        const options = [
          `-m 128M -smp 1 -global virtio-mmio.force-legacy=${year === "2020"}`,
          `-drive file=${join(tree as string, "fs.img")},if=none,format=raw,id=disk,snapshot=on`,
          "-device virtio-blk-device,drive=disk,bus=virtio-mmio-bus.0",
        ].join(" ");
        const kernel = join(tree as string, "kernel/kernel");
        await expectSameStops(RISCV, recording, kernel, options, "sys_open", times(8, "step", "next", "next"), true);
        // Where one function is inlined twice in a row, gdb sees no change of line, and we stop at the second call too.
        const [, ...ours] = await stopsInFaultline(recording, ["tbreak userinit", "continue", ...times(115, "step")]);
        const theirs = stopsInGdb(RISCV, kernel, options, ["tbreak userinit\ncontinue", ...times(100, "step")]);
        expect(theirs).toHaveLength(101);
        const unmatched = withoutReentries(ours).reduce(
          (rest, stop) => rest.slice(Number(stop === rest[0])),
          withoutReentries(theirs).slice(0, -2),
        );
        expect(unmatched).toEqual([]);
      });
    }
  },
);

describe.skipIf(missing("gdb", "qemu-system-i386", "gcc", "ld"))("stops where gdb does in QEMU", () => {
  agreesOnSample(X86, ["gcc -O0", "gcc -Og", "gcc -O2"]);

  for (const year of XV6_YEARS) {
    const tree = xv6Tree(`${year}-eager`);
    it.skipIf(!tree)(`in xv6 of ${year}`, async () => {
      const recording = await recordFolder(tree as string, ["ls"]);
      const disk = join(scratchFolder(), "fs.img");
      copyFileSync(join(tree as string, "fs.img"), disk);
      const options = `-m 512 -drive file=${disk},index=1,media=disk,format=raw,snapshot=on`;
      const compare = (start, moves, mayReenter = false) =>
        expectSameStops(X86, recording, join(tree as string, "kernel"), options, start, moves, mayReenter);
      await compare("userinit", times(150, "step"), year === "2020");
      await compare("sys_dup", times(60, "step"), year === "2020");
      await compare("fork", [...times(30, "next"), "step", "step", "finish", "next"]);
      await compare("sys_open", times(6, "step", "next", "next"));
      await compare("copyuvm", times(14, "until"));
    });
  }
});
