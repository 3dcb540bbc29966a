import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Client } from "../../BaseClient.ts"
import type * as CasResult from "../../CasResult.ts"
import type { Codec } from "../../Codec.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { type Path } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { inSlices, SLICE_COMMANDS } from "../backend/slices.ts"
import { invalid } from "../support/arguments.ts"
import { failCounted } from "../support/metrics.ts"
import type { StoreOptions } from "../support/shapes.ts"
import { type Failure, overPlaceholder, type StoreReply, toCasResult, toStore } from "./store.ts"

type Entry<A> = { readonly key: string; readonly value: A } & StoreOptions

/** An entry, with its command unless that is left until its slice is sent. */
interface Slot<A> {
  readonly key: string
  readonly entry: Entry<A>
  readonly command: Command.Store | Failure | undefined
}

const encodeEntry = <A>(codec: Codec<A>, entry: Entry<A>): Command.Store | Failure =>
  toStore(codec, entry.key, entry.value, entry, entry.when, true)

const toSlots = <A>(codec: Codec<A>, entries: Iterable<Entry<A>>): ReadonlyArray<Slot<A>> | Failure => {
  const refuse = (): Failure => invalid("entries", "an iterable of { key, value }", entries)
  if (!Predicate.isIterable(entries)) return refuse()
  // Encoding all of a very large collection now would hold the event loop. But a generator may reuse what it yields.
  const encodedNow = Array.isArray(entries) || entries instanceof Set ? SLICE_COMMANDS : Infinity
  const slots: Array<Slot<A>> = []
  try {
    for (const entry of entries) {
      if (!Predicate.isObject(entry)) return refuse()
      slots.push({ key: entry.key, entry, command: slots.length < encodedNow ? encodeEntry(codec, entry) : undefined })
    }
  } catch (cause) {
    return MemcachedError.make("InvalidArgument", "Reading `entries` threw, and nothing was stored.", { cause })
  }
  return slots
}

export const storeMany = <A>(
  path: Path,
  codec: Codec<A>,
  entries: Iterable<Entry<A>>
): ReturnType<Client<A>["storeMany"]> => {
  const slots = toSlots(codec, entries)
  if ("_tag" in slots) return failCounted(slots)

  return Effect.gen(function* () {
    const results = new Map<string, CasResult.CasResult>()
    const failures = new Map<string, Failure>()
    const adds = new Map<Slot<A>, Command.Store>()
    const refused: Array<readonly [Command.Store, StoreReply]> = []
    const record = (key: string, outcome: StoreReply | Failure): void => {
      // Of several entries for one key the last one answers, but a failure is never hidden.
      if (outcome._tag === "MemcachedError") {
        results.delete(key)
        failures.set(key, outcome)
      } else if (!failures.has(key)) results.set(key, toCasResult(outcome))
    }
    yield* inSlices(
      path,
      slots,
      (slot) => {
        const command = slot.command ?? encodeEntry(codec, slot.entry)
        if (command._tag === "Store" && command.mode === "add") adds.set(slot, command)
        return command
      },
      (slot, outcome) => {
        record(slot.key, outcome)
        if (outcome._tag === "Exists" && outcome.placeholder !== undefined) refused.push([adds.get(slot)!, outcome])
      }
    )
    const finish = ([add, reply]: (typeof refused)[number]) =>
      Effect.map(Replies.toOutcome(overPlaceholder(path, add, reply)), (outcome) => record(add.key, outcome))
    yield* Effect.forEach(refused, finish, { concurrency: SLICE_COMMANDS, discard: true })
    return { results, failures }
  })
}
