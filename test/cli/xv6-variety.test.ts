import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { faultline } from "../support/cli.js";
import { scratchFolder } from "../support/recordings.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";
import { column, expectRefusal, folderWith } from "./folders.js";

const PIPE = ["-c", "cat README | grep the"];
const VARIETY = ["bigblocks", "memfs", "procfields", "prompt"].flatMap((name) =>
  XV6_YEARS.map((year) => `${year}-var-${name}`),
);

function recordPipe(folder: string, args: string[] = []) {
  const trace = join(scratchFolder(), "t.db");
  const result = faultline(["record", folder, ...PIPE, ...args, "-o", trace]);
  expect(result).toMatchObject({ status: 1, stdout: expect.stringContaining("panic: copyuvm: page not present") });
  return { ...result, trace };
}

describe("real xv6", () => {
  for (const name of ["2013-var-oldfs", "2020-var-clang", ...VARIETY]) {
    const tree = xv6Tree(name);
    it.skipIf(!tree)(`${name} is recorded with its sources, programs and finding`, () => {
      const { trace, stderr } = recordPipe(tree, name.endsWith("prompt") ? ["--prompt", "xv6> "] : []);
      expect(stderr).not.toContain("warning");
      expect(column(trace, "SELECT text FROM sources WHERE file = 'vm.c'")).toEqual([
        readFileSync(join(tree, "vm.c"), "utf8"),
      ]);
      expect(column(trace, "SELECT program FROM processes WHERE pid = 3")).toEqual(["sh"]);
      expect(column(trace, "SELECT format('%s %x %s', kind, address, cause_file) FROM findings")).toEqual([
        "unmapped-access 5000 sysproc.c",
      ]);
    });
  }

  for (const year of XV6_YEARS) {
    const [pipe, stripped] = [xv6Tree(`${year}-pipe`), xv6Tree(`${year}-var-stripped`)];
    it.skipIf(!stripped)(`${year}, stripped, is recorded with a warning`, () => {
      expect(recordPipe(stripped).stderr).toContain("is stripped");
    });

    it.skipIf(!pipe)(`${year} starts from xv6.img alone, with the symbols that are on it, and verifies`, () => {
      const folder = scratchFolder();
      for (const name of ["xv6.img", "fs.img"]) copyFileSync(join(pipe, name), join(folder, name));
      const { trace } = recordPipe(folder);
      expect(column(trace, "SELECT access_function FROM findings")).toEqual(["copyuvm"]);
      expect(faultline(["verify", trace]).status).toBe(0);
    });

    it.skipIf(!pipe)(`${year} is refused with either disk cut short`, () => {
      const [boot, files] = ["xv6.img", "fs.img"].map((name) => readFileSync(join(pipe, name)));
      const run = (images) => faultline(["record", ...PIPE], { cwd: folderWith(images) });
      expectRefusal(run({ "xv6.img": boot, "fs.img": files.subarray(0, 1 << 18) }), "fs.img is truncated");
      expectRefusal(run({ "xv6.img": boot.subarray(0, 1 << 16), "fs.img": files }), "xv6.img is a truncated");
    });
  }
});
