import { describe, expect, it } from "vitest";
import { loadKernelFolder } from "../../recorder/kernel/kernel-folder.js";
import { Trace } from "../../replay/trace.js";
import { QEMU, runInQemu } from "../support/qemu.js";
import { recordFolder } from "../support/recordings.js";
import { missing } from "../support/tools.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";

const PIPELINE = "cat README | grep the";
const STAGES = [
  ["eager", "ls", "ok"],
  ["echo", "echo hello", "killed"],
  ["read", "cat README", "panic"],
  ["pipe", PIPELINE, "panic"],
  ["fixed", PIPELINE, "ok"],
];

const consoleOf = ({ trace }: { trace: string }) => Trace.open(trace).console().toString();

describe.each(XV6_YEARS)("xv6 %s", (year) => {
  for (const [stage, command, outcome] of STAGES) {
    const tree = xv6Tree(`${year}-${stage}`) as string;
    it.skipIf(!tree || missing(QEMU))(`prints at the ${stage} stage what it prints in QEMU`, async () => {
      const result = await recordFolder(tree, [command]);
      const { kernel, disks } = loadKernelFolder(tree);
      const qemu = await runInQemu({ kernel, disk: disks[1], commands: [command] });
      expect(result.outcome).toBe(outcome);
      expect(consoleOf(result).trimEnd()).toBe(qemu.console.trimEnd());
    });
  }

  const pipe = xv6Tree(`${year}-pipe`) as string;
  it.skipIf(!pipe)("gives one digest, recorded twice or interpreted", async () => {
    const { digest } = await recordFolder(pipe, [PIPELINE]);
    expect((await recordFolder(pipe, [PIPELINE])).digest).toBe(digest);
    expect((await recordFolder(pipe, [PIPELINE], { translate: false })).digest).toBe(digest);
  });

  it.skipIf(!pipe)("boots from its boot sector too", async () => {
    const fromDisk = await recordFolder(pipe, [PIPELINE], { guest: loadKernelFolder(pipe, "boot-sector") });
    expect(consoleOf(fromDisk)).toBe(consoleOf(await recordFolder(pipe, [PIPELINE])));
  });

  const fixed = xv6Tree(`${year}-fixed`) as string;
  it.skipIf(!fixed).each([2, 8])("prints grep's lines on %i CPUs", async (cpus) => {
    const output = (text: string) => text.slice(text.indexOf(PIPELINE));
    const result = await recordFolder(fixed, [PIPELINE], { cpus });
    expect(consoleOf(result)).toContain(`cpu${cpus - 1}: starting`);
    expect(output(consoleOf(result))).toBe(output(consoleOf(await recordFolder(fixed, [PIPELINE]))));
  });

  const eager = xv6Tree(`${year}-eager`) as string;
  it.skipIf(!eager)("passes usertests", async () => {
    expect(consoleOf(await recordFolder(eager, ["usertests"], { expect: "ALL TESTS PASSED" }))).toMatch(
      /ALL TESTS PASSED$/,
    );
  });
});
