import { symlinkSync, truncateSync } from "node:fs";
import { join, posix } from "node:path";
import { describe, expect, it } from "vitest";
import { decodeText } from "../../recorder/host/text-file.js";
import { MAX_SOURCE_BYTES, SourceFolder } from "../../recorder/sources/source-folder.js";
import { collectSources } from "../../recorder/sources/sources.js";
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

  it.each([
    ["GBK", "分配一页物理内存", "b7d6c5e4d2bbd2b3ceefc0edc4dab4e6"],
    ["GBK", "初始化", "b3f5cabcbbaf"],
    ["Big5", "如果頁表項不存在，就傳回錯誤", "a670aa47adb6aaedb6b5a4a3a673a662a141b44eb6c7a65ebff9bb7e"],
    ["Shift-JIS", "ページ表を確認する", "8379815b8357955c82f08a6d944682b782e9"],
    ["Shift-JIS", "ロック", "838d8362834e"],
    ["EUC-JP", "物理メモリを割り当てる", "caaacdfda5e1a5e2a5eaa4f2b3e4a4eac5f6a4c6a4eb"],
    ["EUC-KR", "페이지 폴트 처리", "c6e4c0ccc1f620c6fac6ae20c3b3b8ae"],
    ["Windows-1251", "Выделить страницу", "c2fbe4e5ebe8f2fc20f1f2f0e0ede8f6f3"],
    ["KOI8-R", "если страницы нет", "c5d3ccc920d3d4d2c1cec9c3d920cec5d4"],
    ["Windows-1252", "Größe prüfen", "4772f6df65207072fc66656e"],
    ["Windows-1252", "Åäö på sidan", "c5e4f62070e520736964616e"],
    ["Windows-1252", "“exceção” – © José", "9365786365e7e36f94209620a9204a6f73e9"],
  ])("has its one comment read in %s: %s", (_, comment, hex) => {
    const code = 'int f(void) { return puts("\\\\~"); }\n'.repeat(200);
    const bytes = Buffer.concat([Buffer.from(`${code}// `), Buffer.from(hex, "hex"), Buffer.from(`\r\n${code}`)]);
    expect(decodeText(bytes)).toBe(`${code}// ${comment}\n${code}`);
  });

  it("keeps its UTF-8 beside a stray byte", () => {
    expect(decodeText(Buffer.from([...Buffer.from("\ufeffcafé "), 0xa9]))).toBe("café ©");
    expect(decodeText(Buffer.from([...Buffer.from("// 分配内存"), 0xe9, 0x0a]))).toBe("// 分配内存é\n");
    expect(decodeText(Buffer.from([0x93, 0x80, 0x35, 0x94, 0x20, 0x96, 0x9f, ...Buffer.from("€")]))).toBe("“€5” –Ÿ€");
  });
});
