/** The files of a folder that no longer match the images that ran, as a trace stores them and as they are told. */

/** In `meta`, a JSON list of `StaleFile`. Absent if there are none. */
export const STALE_FILES = "stale_files";

const PARTS = ["kernel", "programs", "disk"] as const;
const REASONS = ["newer", "differs"] as const;

export interface StaleFile {
  /** A source as the debug information names it, or else a path in the folder. */
  file: string;
  /** What was made from it, and ran. */
  part: (typeof PARTS)[number];
  /** `differs` where the contents show it and the times do not. */
  reason: (typeof REASONS)[number];
}

export function listOfFiles(files: readonly string[]): string {
  return files.length <= 3 ? files.join(", ") : `${files.slice(0, 2).join(", ")} and ${files.length - 2} more`;
}

/** One line for each part and reason. */
export function staleWarnings(stale: readonly StaleFile[]): string[] {
  return PARTS.flatMap((part) =>
    REASONS.flatMap((reason) => {
      const files = stale.filter((one) => one.part === part && one.reason === reason).map(({ file }) => file);
      if (files.length === 0) return [];
      const [is, does] = files.length === 1 ? ["is", "does"] : ["are", "do"];
      const fact = reason === "newer" ? `${is} newer than` : `${does} not match`;
      const effect = part === "disk" ? "another build may have run" : "the lines shown may be wrong";
      const subject = part === "disk" ? "the disk image" : `the ${part} that ran`;
      return `${listOfFiles(files)} ${fact} ${subject}, so ${effect}. Rebuild, and record again.`;
    }),
  );
}

/** Reads the stored list, which anyone may have written. */
export function parseStaleFiles(json: unknown): StaleFile[] {
  const isStaleFile = (one: StaleFile): boolean =>
    typeof one.file === "string" && PARTS.includes(one.part) && REASONS.includes(one.reason);
  try {
    const stored: StaleFile[] = JSON.parse(String(json ?? "[]"));
    if (stored.every(isStaleFile)) return stored;
  } catch {
    // Reported below, with any other shape.
  }
  throw new Error(`its "${STALE_FILES}" is malformed`);
}
