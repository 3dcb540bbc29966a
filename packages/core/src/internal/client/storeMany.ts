import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Client } from "../../BaseClient.ts"
import * as BatchResult from "../../BatchResult.ts"
import type * as CasResult from "../../CasResult.ts"
import * as Codec from "../../Codec.ts"
import type * as Command from "../../Command.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import { allOrNothing } from "../backend/allOrNothing.ts"
import type { Keyspace } from "../backend/keyspace.ts"
import type { Path } from "../backend/path.ts"
import * as Placeholders from "../backend/placeholders.ts"
import * as Replies from "../backend/replies.ts"
import { inSlices, SLICE_COMMANDS } from "../backend/slices.ts"
import { invalid } from "../support/arguments.ts"
import { failCounted } from "../support/metrics.ts"
import type { StoreOptions } from "../support/shapes.ts"
import { type Encoding, type StoreReply, toCasResult, toConditionalStore, toStore } from "./store.ts"

type Entry<A> = { readonly key: string; readonly value: A } & StoreOptions

/** An entry and its command. `command` is undefined if the entry is encoded only when its slice is sent. */
interface PreparedEntry<A> {
  readonly key: string
  readonly entry: Entry<A>
  readonly command: Command.Store | MemcachedError | undefined
}

/** How `storeMany` or `setMany` reads and encodes its entries. `description` is for the error message. */
interface EntryFormat<A> {
  readonly description: string
  readonly toEntry: (element: unknown) => Entry<A> | undefined
  readonly encode: (entry: Entry<A>) => Command.Store | MemcachedError
}

const prepareEntries = <A>(
  format: EntryFormat<A>,
  elements: Iterable<unknown>
): ReadonlyArray<PreparedEntry<A>> | MemcachedError => {
  const refuse = (): MemcachedError => invalid("entries", `an iterable of ${format.description}`, elements)
  if (!Predicate.isIterable(elements)) return refuse()
  // Encoding a large collection at once would block the event loop, so only its first slice is encoded now. Any other
  // iterable is encoded in full, because a generator may reuse the object that it yields.
  const isCollection = Array.isArray(elements) || elements instanceof Set || elements instanceof Map
  const encodedNow = isCollection ? SLICE_COMMANDS : Infinity
  const batch: Array<PreparedEntry<A>> = []
  try {
    for (const element of elements) {
      const entry = format.toEntry(element)
      if (entry === undefined) return refuse()
      batch.push({ key: entry.key, entry, command: batch.length < encodedNow ? format.encode(entry) : undefined })
    }
  } catch (cause) {
    return makeError("InvalidArgument", "Reading `entries` threw, and nothing was stored.", { cause })
  }
  return batch
}

const storeAll = <A>(
  path: Path,
  format: EntryFormat<A>,
  elements: Iterable<unknown>
): Effect.Effect<BatchResult.BatchResult<CasResult.CasResult>, MemcachedError> => {
  const batch = prepareEntries(format, elements)
  if ("_tag" in batch) return failCounted(batch)

  return Effect.gen(function* () {
    const results = new Map<string, CasResult.CasResult>()
    const failures = new Map<string, MemcachedError>()
    const adds = new Map<PreparedEntry<A>, Command.Store>()
    const blockedByLease: Array<readonly [Command.Store, StoreReply]> = []
    const record = (key: string, outcome: StoreReply | MemcachedError): void => {
      // If a key has several entries, the last one's result is reported, unless any of them failed.
      if (outcome._tag === "MemcachedError") {
        results.delete(key)
        failures.set(key, outcome)
      } else if (!failures.has(key)) results.set(key, toCasResult(outcome))
    }
    yield* inSlices(
      path,
      batch,
      (prepared) => {
        const command = prepared.command ?? format.encode(prepared.entry)
        if (command._tag === "Store" && command.mode === "add") adds.set(prepared, command)
        return command
      },
      (prepared, outcome) => {
        record(prepared.key, outcome)
        if (outcome._tag === "Exists" && Placeholders.isLease(outcome))
          blockedByLease.push([adds.get(prepared)!, outcome])
      }
    )
    const retry = ([add, reply]: (typeof blockedByLease)[number]) =>
      Effect.map(Replies.errorAsValue(Placeholders.completeAdd(path, add, reply)), (outcome) =>
        record(add.key, outcome)
      )
    yield* Effect.forEach(blockedByLease, retry, { concurrency: SLICE_COMMANDS, discard: true })
    return { results, failures }
  })
}

export const batchWriteMethods = <A>(
  { path, pendingWork }: Keyspace,
  encoding: Encoding<A>
): Pick<Client<A>, "storeMany" | "setMany"> => {
  /** Checks the options of a whole batch, by building a command that is never sent. */
  const checkOptions = (options: StoreOptions | undefined, when: StoreOptions["when"]) =>
    toStore({ ...encoding, codec: Codec.string }, "", "", options, when)

  return {
    storeMany: (entries, given?: Omit<StoreOptions, "token">) => {
      // `Effect.forEach(batches, client.storeMany)` passes an index.
      const options = typeof given === "number" ? undefined : given
      const checked = checkOptions(options, options?.when)
      if (checked._tag === "MemcachedError") return failCounted(checked)
      const batchEncoding = { ...encoding, defaults: { flags: 0, lifetime: checked.lifetime } }
      const withOptions = (entry: Entry<A>): Entry<A> =>
        options === undefined
          ? entry
          : {
              ...entry,
              flags: entry.flags ?? options.flags,
              when: entry.when ?? (entry.token === undefined ? options.when : undefined)
            }
      const format: EntryFormat<A> = {
        description: "{ key, value }",
        toEntry: (element) => (Predicate.isObject(element) ? (element as unknown as Entry<A>) : undefined),
        encode: (entry) => toConditionalStore(batchEncoding, entry.key, entry.value, withOptions(entry))
      }
      return pendingWork.track(storeAll(path, format, entries))
    },
    setMany: (entries, options) => {
      const checked = checkOptions(options, undefined)
      if (checked._tag === "MemcachedError") return failCounted(checked)
      const format: EntryFormat<A> = {
        description: "[key, value] pairs",
        toEntry: (element) =>
          Array.isArray(element) && element.length === 2 ? { key: element[0], value: element[1] } : undefined,
        encode: ({ key, value }) => toStore(encoding, key, value, options)
      }
      return pendingWork.track(
        Effect.asVoid(Effect.flatMap(allOrNothing(storeAll(path, format, entries)), BatchResult.orFail))
      )
    }
  }
}
