/** Detects options that are misspelt, or named as in another client, and would otherwise be silently ignored. */
import * as Predicate from "effect/Predicate"
import type { MemcachedError } from "../../MemcachedError.ts"
import { invalid, noSuchOption } from "../support/arguments.ts"
import { checkForeignNames } from "../support/callArguments.ts"

export const WRITE_OPTIONS = ["ttl", "expiresAt", "flags", "retry"]

/** Names are compared without case or underscores, which differ from one client's language to the next. */
const normalize = (name: string): string => name.replaceAll("_", "").toLowerCase()

/** Ignoring one of these would change what is written, so a method that does not support it rejects it. */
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
  const normalized = normalize(name)
  return (
    CONDITIONS.has(normalized) ||
    known.some((each) => normalize(each) === normalized || each === SYNONYMS.get(normalized))
  )
}

/**
 * Rejects an option that the caller clearly expects to have an effect, but that this method would ignore. Other names
 * are allowed, since an application may pass an object that has fields of its own.
 */
export const checkOptions = (options: unknown, known: ReadonlyArray<string>): MemcachedError | undefined => {
  if (options === undefined || options === null) return undefined
  if (!Predicate.isObject(options)) return invalid("options", "an object", options)
  const ignored = Object.keys(options).find(
    (name) => !known.includes(name) && options[name] !== undefined && isMistaken(name, known)
  )
  return ignored === undefined ? checkForeignNames(options) : noSuchOption(ignored, known)
}
