/**
 * Lists the keys of all servers with `lru_crawler metadump`. Servers are scanned one after another, so that memory does
 * not grow with their number, and on separate connections, so that other calls do not wait.
 *
 * `serverScan.ts` buffers one server's keys for the consumer, and resumes an interrupted dump with `cursor.ts`.
 * `dump.ts` runs one dump, and `dumpParser.ts` parses it.
 */
import * as Arr from "effect/Array"
import * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Address } from "../../Cluster.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { ask, type Path } from "../backend/path.ts"
import { closed } from "../backend/replies.ts"
import type { Scan } from "../cluster/dispatch.ts"
import type { ServerList } from "../cluster/serverList.ts"
import type { ConnectOptions } from "../handshake/serialConnection.ts"
import { type Fault, refusal } from "../protocol/fault.ts"
import type { Request } from "../protocol/protocol.ts"
import type { Server } from "../server/server.ts"
import { MAX_KEY_BYTES } from "../support/limits.ts"
import * as Utf8 from "../support/utf8.ts"
import { scanServer } from "./serverScan.ts"

const CONCURRENT_LOOKUPS = 100

/** A binary client can store a key with spaces or line breaks, which would split a text or meta command. */
const canBeSent = (key: string): boolean => !/[ \p{Cc}]/u.test(key) && Utf8.byteLength(key) <= MAX_KEY_BYTES

const hasKey = (server: Server, key: string): Effect.Effect<boolean> => {
  const path: Path = { isOpaque: false, submit: (command, call) => server.submit(command as Request, call) }
  return ask(path, { _tag: "Get", key }, (answer) => Effect.succeed(answer._tag === "Hit"))
}

/**
 * A change of the server list leaves keys on servers that no longer own them. Such a key is dropped if its current
 * owner has it too, since the owner will list it.
 */
const withoutCopies =
  (server: Server, route: ServerList["route"], prefix: string) =>
  (suffixes: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<string>> => {
    const kept: Array<string> = []
    const misplaced: Array<readonly [suffix: string, owner: Server]> = []
    for (const suffix of suffixes) {
      const owner = route(prefix + suffix)
      if (owner === server || owner._tag === "MemcachedError" || !canBeSent(prefix + suffix)) kept.push(suffix)
      else misplaced.push([suffix, owner])
    }
    const isCopy = ([suffix, owner]: (typeof misplaced)[number]) => hasKey(owner, prefix + suffix)
    const lookups = Effect.forEach(misplaced, isCopy, { concurrency: CONCURRENT_LOOKUPS })
    return Effect.map(lookups, (copied) =>
      kept.concat(misplaced.filter((_, i) => !copied[i]).map(([suffix]) => suffix))
    )
  }

/** Closing the scope closes the connection of every running scan, and fails the scan. */
export const makeScan = Effect.fnUntraced(function* (
  serverList: ServerList,
  optionsFor: (address: Address) => ConnectOptions & { readonly name: string }
): Effect.fn.Return<Scan, never, Scope> {
  const clock = yield* Clock.Clock
  const closing = yield* Deferred.make<never, Fault>()
  yield* Effect.addFinalizer(() => Deferred.fail(closing, refusal("Closed", closed().reason.message)))
  // The dump's timeouts use the client's clock, not the consumer's.
  const untilClosed = (reading: Effect.Effect<void, Fault>) =>
    Effect.raceFirst(Deferred.await(closing), Effect.provideService(reading, Clock.Clock, clock))
  // Keys that are already buffered would otherwise still be given out after closing.
  const failIfClosed = Effect.suspend(() => (Deferred.isDoneUnsafe(closing) ? Deferred.await(closing) : Effect.void))

  return (prefix) =>
    Stream.suspend(() => {
      const { all, route, noServersError } = serverList
      const problem =
        noServersError ?? all.find(({ server }) => server.unavailableError !== undefined)?.server.unavailableError
      if (problem !== undefined) return Stream.fail(problem)
      return Stream.flatMap(Stream.fromArray(all), ({ address, server }) =>
        scanServer(optionsFor(address), prefix, untilClosed).pipe(
          Stream.tap(() => failIfClosed),
          Stream.mapError(({ cause, message, reason }) =>
            MemcachedError.make(reason, message, { server: server.name, cause })
          ),
          Stream.mapEffect(withoutCopies(server, route, prefix)),
          Stream.filter(Arr.isReadonlyArrayNonEmpty),
          Stream.flattenArray
        )
      )
    })
})
