import { symlinkSync, truncateSync } from "node:fs";
import { join, posix } from "node:path";
import { describe, expect, it } from "vitest";
import { MAX_SOURCE_BYTES, SourceFolder } from "../../recorder/source-folder.js";
import { collectSources } from "../../recorder/sources.js";
import { decodeText } from "../../recorder/text-file.js";
import { folderWith } from "../cli/folders.js";

/** What is embedded for a kernel whose debug information names these files. */
function collect(folder: string, files: string[], directory = "/gone/build") {
  const named = files.map((file) => ({ file, directory, path: posix.resolve(directory, file) }));
  const { sources, warnings } = collectSources(named, new SourceFolder(folder));
  return { texts: Object.fromEntries(sources.map(({ file, text }) => [file, text])), warnings };
}

describe("embedded sources", () => {
  it("are found by the longest tail of their path in a tree that was moved", () => {
    const folder = folderWith({ "vm.c": "top", "mm/vm.c": "nested", "types.h": "header" });
    const files = ["vm.c", "/Users/é/xv6/mm/vm.c", "../types.h", "C:\\xv6\\mm\\vm.c"];
    expect(Object.values(collect(folder, files).texts)).toEqual(["top", "nested", "header", "nested"]);
  });

  it("never come from outside the folder, by path, by .. or by link, nor from a hidden or a system file", () => {
    const outer = folderWith({
      "secret.c": "",
      "xv6-other/a.c": "",
      "xv6/real.c": "mine",
      "xv6/.git/config": "",
      "xv6/stdint.h": "",
    });
    const folder = join(outer, "xv6");
    symlinkSync(join(outer, "secret.c"), join(folder, "link.c"));
    symlinkSync(outer, join(folder, "up"));
    symlinkSync("real.c", join(folder, "inside.c"));
    const outside = [join(outer, "secret.c"), "../secret.c", "link.c", "up/secret.c", "../xv6-other/a.c"];
    const files = [...outside, ".git/config", "/usr/include/stdint.h", "inside.c"];
    expect(collect(folder, files, folder).texts).toEqual({ "inside.c": "mine" });
  });

  it("get a warning when they are too large, or when none is there", () => {
    const folder = folderWith({ "big.c": "" });
    truncateSync(join(folder, "big.c"), MAX_SOURCE_BYTES + 1);
    expect(collect(folder, ["big.c"])).toEqual({ texts: {}, warnings: ["too large to embed: big.c"] });
    expect(collect(folder, ["gone.c"]).warnings).toEqual([expect.stringContaining("none of the source files")]);
  });

  it("keep the compiler's line numbers whatever their encoding", () => {
    const folder = folderWith({ "a.c": Buffer.from("// caf\xe9\r\n\tint x;\r\n", "latin1") });
    expect(collect(folder, ["a.c"]).texts["a.c"].split("\n")).toEqual(["// café", "\tint x;", ""]);
  });
});

describe("a text file", () => {
  const text = "echo café\n\tls\n";
  const utf16 = (content: string) => Buffer.from(content, "utf16le");
  it.each([
    ["UTF-8", Buffer.from(text)],
    ["UTF-8 with a mark", Buffer.from(`\ufeff${text}`)],
    ["CRLF", Buffer.from(text.replaceAll("\n", "\r\n"))],
    ["CR", Buffer.from(text.replaceAll("\n", "\r"))],
    ["Latin-1", Buffer.from(text, "latin1")],
    ["UTF-16LE", utf16(text)],
    ["UTF-16BE", utf16(text).swap16()],
    ["UTF-16LE with a mark", utf16(`\ufeff${text}`)],
    ["UTF-16BE with a mark", utf16(`\ufeff${text}`).swap16()],
  ])("reads the same in %s", (_, bytes) => {
    expect(decodeText(bytes)).toBe(text);
  });

  it("keeps its UTF-8 beside a stray byte", () => {
    expect(decodeText(Buffer.from([...Buffer.from("\ufeffcafé "), 0xa9]))).toBe("café ©");
    expect(decodeText(Buffer.from([0x93, 0x80, 0x35, 0x94, 0x20, 0x96, 0x9f, ...Buffer.from("€")]))).toBe("“€5” –Ÿ€");
  });
});
