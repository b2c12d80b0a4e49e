import { lstatSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { COMPANIONS, isCompanion, isEmptyOrTrace } from "../format/database-files.js";

const exists = (path: string): boolean => lstatSync(path, { throwIfNoEntry: false }) !== undefined;

/** Renames a file to FILE.kept, or FILE.2.kept and so on, and returns that name. */
function keepAside(path: string): string {
  for (let attempt = 1; ; attempt++) {
    const name = attempt === 1 ? `${path}.kept` : `${path}.${attempt}.kept`;
    if (COMPANIONS.some((suffix) => exists(name + suffix))) continue;
    try {
      // Renaming would replace whatever has the name, so it is claimed first.
      if (lstatSync(path).isDirectory()) mkdirSync(name);
      else writeFileSync(name, "", { flag: "wx" });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "EEXIST") continue;
      throw error;
    }
    try {
      renameSync(path, name);
    } catch (error) {
      rmSync(name, { recursive: true });
      throw error;
    }
    return name;
  }
}

/**
 * Leaves at `path` an old trace or an empty file at most, and nothing beside it that SQLite would apply to a new trace.
 * What is not ours is kept under another name. Returns a warning for each such file.
 */
export function makeRoom(path: string): string[] {
  const warnings: string[] = [];
  const keep = (file: string, why: string): string => {
    const name = keepAside(file);
    warnings.push(`${file} ${why}, so it has been kept as ${name}`);
    return name;
  };
  const kept = exists(path) && !isEmptyOrTrace(path) ? keep(path, "was not a trace") : undefined;
  for (const suffix of COMPANIONS.filter((suffix) => exists(path + suffix))) {
    if (!isCompanion(path, suffix)) keep(path + suffix, "had a name that SQLite needs");
    else if (kept) renameSync(path + suffix, kept + suffix);
    else rmSync(path + suffix, { force: true });
  }
  return warnings;
}
