/** The rules that `fail` and `before` add: checks of their arguments, and matching against commands. */
import * as MemcachedError from "@effect-memcached/core/MemcachedError"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import type { Failure, Received, Selection } from "../TestMemcached.ts"
import { checkArgument } from "./arguments.ts"
import type { KeyNames } from "./keyNames.ts"

export interface Rule<A> {
  readonly selection: Selection
  readonly action: A
  remaining: number
}

const COMMAND_TAGS: Record<Received["_tag"], true> = {
  Get: true,
  Gets: true,
  GetAndTouch: true,
  Lease: true,
  Getv: true,
  Store: true,
  Upsert: true,
  Delete: true,
  Count: true,
  Touch: true,
  MarkStale: true,
  Scan: true,
  Stats: true,
  Version: true,
  FlushAll: true
}

const toRule = <A>(selection: Selection, action: A, defaultTimes: number): Rule<A> => {
  const { command, key, times = defaultTimes, ...others } = selection
  const [unknownField] = Object.keys(others)
  checkArgument(unknownField === undefined, `A rule has no field \`${unknownField}\`.`)
  checkArgument(
    command === undefined ||
      Predicate.isFunction(command) ||
      (Predicate.isString(command) && Object.hasOwn(COMMAND_TAGS, command)),
    `There is no command ${JSON.stringify(command)}. Give a predicate, or one of ${Object.keys(COMMAND_TAGS).join(", ")}.`
  )
  checkArgument(
    key === undefined || Predicate.isString(key) || Predicate.isRegExp(key),
    "`key` must be a string or a RegExp."
  )
  checkArgument(Predicate.isNumber(times) && times >= 0, "`times` must be a number from 0 up.")
  return { selection, action, remaining: times }
}

export const toFailureRule = (failure: Failure): Rule<Failure> => {
  checkArgument(Predicate.isObject(failure), 'A failure must be an object, such as { reason: "Timeout" }.')
  const { reason, when = "before", ...selection } = failure
  checkArgument(
    Result.isSuccess(Result.try(() => MemcachedError.make(reason, ""))),
    `There is no reason ${JSON.stringify(reason)}. Give the tag of one, such as "Timeout".`
  )
  checkArgument(when === "before" || when === "after", '`when` must be "before" or "after".')
  return toRule(selection, failure, Infinity)
}

export const toInterceptionRule = <E>(
  selection: Selection,
  effect: Effect.Effect<unknown, E>
): Rule<Effect.Effect<void>> => {
  checkArgument(Predicate.isObject(selection), 'A selection must be an object, such as { command: "Store" }.')
  checkArgument(Effect.isEffect(effect), "What is to run before a command must be an Effect.")
  return toRule(selection, Effect.orDie(Effect.asVoid(effect)), 1)
}

// `search` ignores `lastIndex`, so a pattern with the `g` flag fires every time.
const matches = (wanted: string | RegExp, key: string): boolean =>
  typeof wanted === "string" ? key === wanted : key.search(wanted) >= 0

const selects = ({ command: tagOrPredicate, key }: Selection, command: Received, keyNames: KeyNames): boolean =>
  (key === undefined || ("key" in command && keyNames.of(command.key).some((name) => matches(key, name)))) &&
  (tagOrPredicate === undefined ||
    (typeof tagOrPredicate === "function" ? tagOrPredicate(command) : tagOrPredicate === command._tag))

/** Returns the action of the first rule that selects the command, and counts it against that rule's `times`. */
export const takeAction = <A>(rules: ReadonlyArray<Rule<A>>, command: Received, keyNames: KeyNames): A | undefined => {
  const rule = rules.find(({ remaining, selection }) => remaining > 0 && selects(selection, command, keyNames))
  if (rule !== undefined) rule.remaining--
  return rule?.action
}
