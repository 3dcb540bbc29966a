import type { Reason } from "../../MemcachedError.ts"

/** A failure that is not yet tied to a server and a call. It becomes a `MemcachedError` once it is. */
export interface Fault {
  readonly _tag: "Fault"
  readonly reason: Reason["_tag"]
  readonly message: string
  /** Whether the next bytes on the connection can be trusted to start the next reply. */
  readonly inSync: boolean
  /** Whether the command may have been executed despite the failure. */
  readonly uncertain: boolean
  readonly cause?: unknown
}

/** The command did not run, and the connection is fine. */
export const refusal = (reason: Reason["_tag"], message: string): Fault => ({
  _tag: "Fault",
  reason,
  message,
  inSync: true,
  uncertain: false
})

/** The connection is unusable, and the replies to the commands sent on it are lost. */
export const connectionFault = (reason: Reason["_tag"], message: string, cause?: unknown): Fault => ({
  _tag: "Fault",
  reason,
  message,
  inSync: false,
  uncertain: true,
  cause
})

export const notNumeric = refusal("NotNumeric", "The stored value is not an unsigned 64-bit decimal number.")

/** `NOT_STORED` for a `set` or `cas`. mcrouter sends it when a route does not store the value. */
export const notStored = refusal("ServerError", "The server or proxy did not store the value, and gave no reason.")

export const unsolicitedReply = connectionFault("ProtocolError", "The server sent a reply that nobody asked for.")

export const tooLarge = refusal(
  "ValueTooLarge",
  "The server refused the value as too large. Raise memcached's -I, or lower `maxItemSize` to match it."
)

/** memcached deletes the key's old item when it refuses some writes for size or memory, so the key may have changed. */
export const withOldItemLost = (fault: Fault): Fault => ({
  ...fault,
  message: `${fault.message} The key's old item may be gone.`,
  uncertain: true
})

export const tooManyConnections: Fault = {
  ...connectionFault(
    "ConnectionFailed",
    "The server has too many open connections. Raise memcached's -c, or run fewer clients."
  ),
  uncertain: false
}

/** Thrown for bytes that cannot be the expected reply. */
export class ProtocolViolation extends Error {
  readonly fault: Fault

  constructor(message: string, fault = connectionFault("ProtocolError", message)) {
    super(message)
    this.fault = fault
  }
}

export const wrongReply = (): ProtocolViolation =>
  new ProtocolViolation("The reply is for another command than the one that is due.")

export const isFault = (outcome: { readonly _tag: string }): outcome is Fault => outcome._tag === "Fault"
