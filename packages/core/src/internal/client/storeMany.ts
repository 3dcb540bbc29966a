import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Client } from "../../BaseClient.ts"
import * as BatchResult from "../../BatchResult.ts"
import type * as CasResult from "../../CasResult.ts"
import * as Codec from "../../Codec.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { allOrNothing } from "../backend/allOrNothing.ts"
import type { Keyspace } from "../backend/keyspace.ts"
import type { Path } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { inSlices, SLICE_COMMANDS } from "../backend/slices.ts"
import { invalid } from "../support/arguments.ts"
import { failCounted } from "../support/metrics.ts"
import type { StoreOptions } from "../support/shapes.ts"
import {
  type Encoding,
  type Failure,
  overPlaceholder,
  type StoreReply,
  toCasResult,
  toConditionalStore,
  toStore
} from "./store.ts"

type Entry<A> = { readonly key: string; readonly value: A } & StoreOptions

/** An entry, with its command unless that is left until its slice is sent. */
interface Slot<A> {
  readonly key: string
  readonly entry: Entry<A>
  readonly command: Command.Store | Failure | undefined
}

/** How one method's batch is read and encoded. */
interface Form<A> {
  readonly description: string
  readonly toEntry: (element: unknown) => Entry<A> | undefined
  readonly encode: (entry: Entry<A>) => Command.Store | Failure
}

const toSlots = <A>(form: Form<A>, elements: Iterable<unknown>): ReadonlyArray<Slot<A>> | Failure => {
  const refuse = (): Failure => invalid("entries", `an iterable of ${form.description}`, elements)
  if (!Predicate.isIterable(elements)) return refuse()
  // Encoding all of a very large collection now would hold the event loop. But a generator may reuse what it yields.
  const isCollection = Array.isArray(elements) || elements instanceof Set || elements instanceof Map
  const encodedNow = isCollection ? SLICE_COMMANDS : Infinity
  const slots: Array<Slot<A>> = []
  try {
    for (const element of elements) {
      const entry = form.toEntry(element)
      if (entry === undefined) return refuse()
      slots.push({ key: entry.key, entry, command: slots.length < encodedNow ? form.encode(entry) : undefined })
    }
  } catch (cause) {
    return MemcachedError.make("InvalidArgument", "Reading `entries` threw, and nothing was stored.", { cause })
  }
  return slots
}

const storeAll = <A>(
  path: Path,
  form: Form<A>,
  elements: Iterable<unknown>
): Effect.Effect<BatchResult.BatchResult<CasResult.CasResult>, Failure> => {
  const slots = toSlots(form, elements)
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
        const command = slot.command ?? form.encode(slot.entry)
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

export const batchWriteMethods = <A>(
  { path, pendingWork }: Keyspace,
  encoding: Encoding<A>
): Pick<Client<A>, "storeMany" | "setMany"> => {
  /** Checks the options of a whole batch, by a write that is never sent. */
  const sample = (options: StoreOptions | undefined, when: StoreOptions["when"]) =>
    toStore({ ...encoding, codec: Codec.string }, "", "", options, when, false)

  return {
    storeMany: (entries, given?: Omit<StoreOptions, "token">) => {
      // `Effect.forEach(batches, client.storeMany)` passes an index.
      const options = typeof given === "number" ? undefined : given
      const common = sample(options, options?.when)
      if (common._tag === "MemcachedError") return failCounted(common)
      const withExpiry = { ...encoding, defaults: { flags: 0, lifetime: common.lifetime } }
      const withOptions = (entry: Entry<A>): Entry<A> =>
        options === undefined
          ? entry
          : {
              ...entry,
              flags: entry.flags ?? options.flags,
              when: entry.when ?? (entry.token === undefined ? options.when : undefined)
            }
      const form: Form<A> = {
        description: "{ key, value }",
        toEntry: (element) => (Predicate.isObject(element) ? (element as unknown as Entry<A>) : undefined),
        encode: (entry) => toConditionalStore(withExpiry, entry.key, entry.value, withOptions(entry), true)
      }
      return pendingWork.track(storeAll(path, form, entries))
    },
    setMany: (entries, options) => {
      const common = sample(options, undefined)
      if (common._tag === "MemcachedError") return failCounted(common)
      const form: Form<A> = {
        description: "[key, value] pairs",
        toEntry: (element) =>
          Array.isArray(element) && element.length === 2 ? { key: element[0], value: element[1] } : undefined,
        encode: ({ key, value }) => toStore(encoding, key, value, options, undefined, false)
      }
      return pendingWork.track(
        Effect.asVoid(Effect.flatMap(allOrNothing(storeAll(path, form, entries)), BatchResult.orFail))
      )
    }
  }
}
