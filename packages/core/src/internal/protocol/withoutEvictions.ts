import * as Replies from "../backend/replies.ts"
import type { Protocol } from "./protocol.ts"

/** For a server started with -M, which answers a join that finds no memory as it answers a miss. */
export const withoutEvictions = (protocol: Protocol): Protocol => ({
  encode: (request, output, now) => protocol.encode(request, output, now),
  decode: (request, input) => {
    const outcome = protocol.decode(request, input)
    const isJoin = request._tag === "Store" && (request.mode === "append" || request.mode === "prepend")
    return isJoin && outcome?._tag === "NotFound" ? Replies.notFoundOrFull : outcome
  }
})
