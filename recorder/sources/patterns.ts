import { BadInput } from "../../base/bad-input.js";

/**
 * Turns globs into tests of a source's path from its folder, which can be sent to another thread. As in .gitignore, a glob
 * with no slash inside matches at any depth, and one that matches a folder matches all that is in it.
 */
export async function sourcePatterns(globs: readonly string[] = []): Promise<RegExp[]> {
  if (globs.length === 0) return [];
  const { makeRe } = (await import("picomatch")).default;
  return globs.flatMap((given) => {
    const glob = given.replace(/\/+$/, "");
    const rooted = glob.includes("/") ? glob.replace(/^\.?\//, "") : `**/${glob}`;
    if (glob === "") throw new BadInput(`"${given}" is no pattern for sources`);
    return [rooted, `${rooted}/**`].map((pattern) => makeRe(pattern, { dot: true, nonegate: true, windows: false }));
  });
}
