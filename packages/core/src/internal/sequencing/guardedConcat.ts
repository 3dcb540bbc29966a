/** memcached would append to a lease placeholder. So a join looks first, and is sent with the token that it saw. */
import * as Bytes from "effect/Bytes"
import type * as Command from "../../Command.ts"
import type * as Reply from "../../Reply.ts"
import type { Answer } from "../backend/answers.ts"
import { deleteOf } from "../backend/commands.ts"
import type { SendInternal } from "../connection/internalCall.ts"
import { guardsConcats } from "../connection/session.ts"
import type { Capabilities } from "../protocol/capabilities.ts"
import * as Utf8 from "../support/utf8.ts"

const MOST_CONFLICTS = 10

const absent: Reply.NotFound = { _tag: "NotFound", isMiss: true }

/** Joins of one mode to one key, which go as one. */
export interface ConcatGroup {
  readonly key: string
  /** Those that somebody still waits for, oldest first. */
  commands(): ReadonlyArray<Command.Store>
  /** Undefined while there is no connection. */
  capabilities(): Capabilities | undefined
  isOverdue(): boolean
}

/** The answer to each of the joins, or how to send them instead: as they are, or one at a time. */
export type Ending = Answer | "unguarded" | "singly"

const merge = (commands: ReadonlyArray<Command.Store>): Command.Store => {
  const first = commands[0]!
  if (commands.length === 1) return first
  const parts = commands.map(({ value }) => Utf8.toBytes(value))
  return { ...first, value: Bytes.concat(first.mode === "append" ? parts : parts.toReversed()) }
}

/** There may be room for some of the joins, though not for all. */
const lacksRoom = (answer: Answer): boolean =>
  answer._tag === "NotFound" || (answer._tag === "MemcachedError" && answer.reason._tag === "ValueTooLarge")

/** memcached clears an item's stale mark when it appends. A later look shows whatever stands there by then. */
const markStaleAgain = (send: SendInternal, key: string, done: () => void, conflicts = 0): void =>
  send({ _tag: "Peek", key }, (found) => {
    if (found._tag !== "Hit" || found.token === undefined || found.isStale === true) return done()
    send({ _tag: "MarkStale", key, token: found.token, lifetime: undefined }, ({ _tag }) =>
      _tag === "Exists" && conflicts < MOST_CONFLICTS ? markStaleAgain(send, key, done, conflicts + 1) : done()
    )
  })

export const concatGuarded = (
  send: SendInternal,
  run: ConcatGroup,
  end: (ending: Ending) => void,
  conflicts = 0
): void => {
  const { key } = run
  const retry = (): void =>
    conflicts === MOST_CONFLICTS || run.isOverdue() ? end("unguarded") : concatGuarded(send, run, end, conflicts + 1)

  send({ _tag: "Peek", key }, (found) => {
    const capabilities = run.capabilities()
    if (found._tag === "Miss") {
      if (found.placeholder === undefined) return end(absent)
      // The value that is being loaded may lack this part, so it must not be stored.
      return send(deleteOf(key, found.placeholder), (answer) =>
        answer._tag === "Exists" ? retry() : end(answer._tag === "MemcachedError" ? answer : absent)
      )
    }
    if (found._tag !== "Hit") return end(capabilities?.hasLeases === false ? "unguarded" : found)
    const commands = run.commands()
    if (commands.length === 0 || found.token === undefined || !guardsConcats(capabilities!)) return end("unguarded")
    send({ ...merge(commands), token: found.token }, (answer) => {
      if (answer._tag === "Exists") retry()
      else if (answer._tag === "Stored" && found.isStale === true) markStaleAgain(send, key, () => end(answer))
      else end(commands.length > 1 && lacksRoom(answer) ? "singly" : answer)
    })
  })
}
