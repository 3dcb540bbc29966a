/**
 * memcached would append or prepend to a lease placeholder, and readers would take the fragment for the value. So a
 * guarded concat peeks first, and writes with the CAS token of the item that it saw.
 */
import * as Bytes from "effect/Bytes"
import type * as Command from "../../Command.ts"
import type * as Reply from "../../Reply.ts"
import type { Answer } from "../backend/answers.ts"
import { deleteOf } from "../backend/commands.ts"
import type { StoredOverStale } from "../backend/staleMarks.ts"
import type { SendInternal } from "../connection/internalCall.ts"
import { canGuardConcats } from "../connection/session.ts"
import type { Capabilities } from "../protocol/capabilities.ts"
import * as Utf8 from "../support/utf8.ts"

/** Bounds the retries against other writers. After this many the concat is sent unguarded. */
const MAX_CONFLICTS = 10

/** `isMiss` tells this from the `NotFound` with which memcached refuses a result that is too large. */
const absent: Reply.NotFound = { _tag: "NotFound", isMiss: true }

/** Appends to one key, or prepends to one key, that are merged into one write. */
export interface ConcatGroup {
  readonly key: string
  /** The commands whose calls have not been abandoned, oldest first. */
  commands(): ReadonlyArray<Command.Store>
  /** Undefined while there is no connection. */
  capabilities(): Capabilities | undefined
  isOverdue(): boolean
}

/** The answer for every concat of the group, or how to send them instead: without a guard, or one at a time. */
export type ConcatResult = Answer | "unguarded" | "separately"

const merge = (commands: ReadonlyArray<Command.Store>): Command.Store => {
  const first = commands[0]!
  if (commands.length === 1) return first
  const parts = commands.map(({ value }) => Utf8.toBytes(value))
  return { ...first, value: Bytes.concat(first.mode === "append" ? parts : parts.toReversed()) }
}

/** Whether the merged value may have been too large, in which case some of its parts could still fit. */
const mayBeTooLarge = (answer: Answer): boolean =>
  answer._tag === "NotFound" || (answer._tag === "MemcachedError" && answer.reason._tag === "ValueTooLarge")

export const concatGuarded = (
  send: SendInternal,
  group: ConcatGroup,
  done: (result: ConcatResult) => void,
  conflicts = 0
): void => {
  const { key } = group
  const retry = (): void =>
    conflicts === MAX_CONFLICTS || group.isOverdue()
      ? done("unguarded")
      : concatGuarded(send, group, done, conflicts + 1)

  send({ _tag: "Peek", key }, (found) => {
    const capabilities = group.capabilities()
    if (found._tag === "Miss") {
      if (found.placeholder === undefined) return done(absent)
      // The value that is being loaded may lack this part. Deleting the placeholder keeps it from being stored.
      return send(deleteOf(key, found.placeholder), (answer) =>
        answer._tag === "Exists" ? retry() : done(answer._tag === "MemcachedError" ? answer : absent)
      )
    }
    // The peek failed. On a server without leases, the concat can do without it.
    if (found._tag !== "Hit") return done(capabilities?.hasLeases === false ? "unguarded" : found)
    const commands = group.commands()
    if (commands.length === 0 || found.token === undefined || !canGuardConcats(capabilities!)) return done("unguarded")
    send({ ...merge(commands), token: found.token }, (answer) => {
      if (answer._tag === "Exists") retry()
      else if (answer._tag === "Stored" && found.isStale === true)
        done({ ...answer, wasStale: true } as StoredOverStale)
      else done(commands.length > 1 && mayBeTooLarge(answer) ? "separately" : answer)
    })
  })
}
