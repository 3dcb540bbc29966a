/**
 * A read that tells an item's end on the server's own clock. memcached tells only the seconds that are left, and its
 * clock is neither ours nor ticks with ours, so an end that we work out by our clock drifts with every write.
 */
import type * as Command from "../../Command.ts"
import type { Answer, Found } from "../backend/answers.ts"
import { type Call, ChildCall, type Timing } from "../backend/call.ts"
import type { SendInternal } from "../connection/internalCall.ts"
import type { Pipeline } from "../connection/pipeline.ts"
import { EXPIRED, MAX_UNIX_TIME } from "../protocol/exptime.ts"
import { isPlaceholder, type Peek } from "../protocol/protocol.ts"

/** Makes an item with a known end, has its TTL told and expires it, all in one step. Nobody can ever read it. */
const READ_CLOCK: Peek = {
  _tag: "Peek",
  key: "effect-memcached:clock",
  createsUntil: MAX_UNIX_TIME,
  lifetime: { _tag: "For", millis: 0 }
}

const MAX_REREADS = 3

/** A server whose clock was never set would take its own instants for relative times. */
const toTime = (answer: Answer): number | undefined =>
  isPlaceholder(answer) && answer.leased && MAX_UNIX_TIME - answer.ttl > EXPIRED
    ? MAX_UNIX_TIME - answer.ttl
    : undefined

/** Reads the clock before and after the item, in one round trip. If the two agree, the item's TTL counts from then. */
export const readWithServerTime = (
  pipeline: Pipeline,
  sendInternal: SendInternal,
  request: Command.Gets,
  call: Call,
  rereads = MAX_REREADS
): void => {
  let before: number | undefined
  let read: { readonly item: Found; readonly timing: Timing } | undefined
  sendInternal(READ_CLOCK, (answer) => void (before = toTime(answer)))
  pipeline.enqueue(
    request,
    new ChildCall(call.rootCall, (item, timing) => {
      if (item._tag === "Hit" && item.ttl !== Infinity && before !== undefined) read = { item, timing }
      else call.settle(item, timing)
    })
  )
  sendInternal(READ_CLOCK, (answer) => {
    if (read === undefined) return
    const after = toTime(answer)
    if (after === before) call.settle({ ...read.item, serverTime: before }, read.timing)
    else if (after !== undefined && rereads > 0) readWithServerTime(pipeline, sendInternal, request, call, rereads - 1)
    else call.settle(read.item, read.timing)
  })
}
