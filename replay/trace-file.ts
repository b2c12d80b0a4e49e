import { existsSync } from "node:fs";
import Database from "better-sqlite3";
import { BadInput } from "../recorder/bad-input.js";
import { APPLICATION_ID, FORMAT_VERSION } from "../recorder/schema.js";

/** Opens a trace's database read-only, trusting nothing in it. */
export function openTraceDatabase(path: string): Database.Database {
  if (!existsSync(path)) throw new BadInput(`${path} does not exist`);
  let db: Database.Database | undefined;
  try {
    db = new Database(path, { readonly: true, fileMustExist: true });
    db.pragma("trusted_schema = OFF");
    if (db.pragma("application_id", { simple: true }) !== APPLICATION_ID)
      throw new BadInput(`${path} is not a Faultline trace`);
    const version = db.pragma("user_version", { simple: true }) as number;
    if (version > FORMAT_VERSION)
      throw new BadInput(`${path} has trace format ${version}, which needs a newer Faultline`);
    return db;
  } catch (error) {
    db?.close();
    throw error instanceof BadInput
      ? error
      : new BadInput(`${path} is not a Faultline trace: ${(error as Error).message}`);
  }
}
