import * as Predicate from "effect/Predicate"
import type * as MemcachedError from "../../MemcachedError.ts"
import { invalid, noSuchOption } from "../support/arguments.ts"
import { checkForeignNames } from "../support/callArguments.ts"

/** The option names that every write takes. */
export const WRITE_OPTIONS = ["ttl", "expiresAt", "flags", "retry"]

/** Names are compared without case or underscores, which differ from one client's language to the next. */
const fold = (name: string): string => name.replaceAll("_", "").toLowerCase()

/** To ignore one of these would change what is written, so a call that lacks it refuses it. */
const CONDITIONS = new Set(["when", "where", "if", "predicate", "check", "checkfield", "orinsert"])

/** What Pegasus, TcaplusDB and others call our options. */
const SYNONYMS = new Map([
  ["checksortkey", "checkField"],
  ["checktype", "check"],
  ["checkoperand", "check"],
  ["setsortkey", "setField"],
  ["sortkey", "setField"],
  ["field", "setField"],
  ["setvalue", "value"],
  ["setvaluettlseconds", "ttl"],
  ["mutations", "changes"],
  ["position", "index"],
  ["insert", "orInsert"],
  ["upsert", "orInsert"]
])

const isMistaken = (name: string, known: ReadonlyArray<string>): boolean => {
  const folded = fold(name)
  return CONDITIONS.has(folded) || known.some((each) => fold(each) === folded || each === SYNONYMS.get(folded))
}

/**
 * Refuses an option that its caller must expect to count, and that this call would ignore. Any other name passes, as
 * an application may hand over an object that has fields of its own.
 */
export const checkOptions = (
  options: unknown,
  known: ReadonlyArray<string>
): MemcachedError.MemcachedError | undefined => {
  if (options === undefined || options === null) return undefined
  if (!Predicate.isObject(options)) return invalid("options", "an object", options)
  const ignored = Object.keys(options).find(
    (name) => !known.includes(name) && options[name] !== undefined && isMistaken(name, known)
  )
  return ignored === undefined ? checkForeignNames(options) : noSuchOption(ignored, known)
}
