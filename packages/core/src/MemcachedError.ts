import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"

const TypeId = "~@effect-memcached/core/MemcachedError"

const fields = { message: Schema.String, cause: Schema.optional(Schema.Defect()) }

/** The key is empty, too long, or holds a character that memcached cannot take. Nothing was sent. */
export class InvalidKey extends Schema.TaggedError<InvalidKey>()("InvalidKey", fields) {}

/** An argument or option is of the wrong type or out of range. Nothing was sent. */
export class InvalidArgument extends Schema.TaggedError<InvalidArgument>()("InvalidArgument", fields) {}

/** The value is over the client's or the server's size limit. */
export class ValueTooLarge extends Schema.TaggedError<ValueTooLarge>()("ValueTooLarge", fields) {}

/** The stored value is not a number that the operation can work on. */
export class NotNumeric extends Schema.TaggedError<NotNumeric>()("NotNumeric", fields) {}

/** A value could not be encoded, or the stored bytes could not be decoded. */
export class CodecError extends Schema.TaggedError<CodecError>()("CodecError", fields) {}

/** The server, the protocol or the layer cannot do this. */
export class Unsupported extends Schema.TaggedError<Unsupported>()("Unsupported", fields) {}

/** A compare-and-set loop lost to other writers until its schedule ran out. */
export class Contended extends Schema.TaggedError<Contended>()("Contended", fields) {}

/** The connection could not be opened, or broke before the answer came. */
export class ConnectionFailed extends Schema.TaggedError<ConnectionFailed>()("ConnectionFailed", fields) {}

/** The server did not answer in time. */
export class Timeout extends Schema.TaggedError<Timeout>()("Timeout", fields) {}

/** The server has failed repeatedly, so nothing was sent. A background probe brings it back. */
export class ServerDown extends Schema.TaggedError<ServerDown>()("ServerDown", fields) {}

/** Too much is already waiting for this server, so nothing was sent. */
export class Overloaded extends Schema.TaggedError<Overloaded>()("Overloaded", fields) {}

/** The server wants credentials, or refused the ones given. */
export class AuthFailed extends Schema.TaggedError<AuthFailed>()("AuthFailed", fields) {}

/** The server answered with an error. */
export class ServerError extends Schema.TaggedError<ServerError>()("ServerError", fields) {}

/** The server sent something that is not the expected memcached reply. The connection was closed. */
export class ProtocolError extends Schema.TaggedError<ProtocolError>()("ProtocolError", fields) {}

/** The client's scope has closed. */
export class Closed extends Schema.TaggedError<Closed>()("Closed", fields) {}

const reasons = {
  InvalidKey,
  InvalidArgument,
  ValueTooLarge,
  NotNumeric,
  CodecError,
  Unsupported,
  Contended,
  ConnectionFailed,
  Timeout,
  ServerDown,
  Overloaded,
  AuthFailed,
  ServerError,
  ProtocolError,
  Closed
}

/** Why a call failed. Recover from one with `Effect.catchReason("MemcachedError", tag, ...)`. */
export type Reason = InstanceType<(typeof reasons)[keyof typeof reasons]>

/** The one error of this client. A miss is never an error, and an error is never a miss. */
export class MemcachedError extends Schema.TaggedError<MemcachedError>(TypeId)("MemcachedError", {
  reason: Schema.Union(Object.values(reasons)),
  /** The server concerned, as `serverFor` names it. */
  server: Schema.optional(Schema.String),
  /** True if a write was sent and no reply says whether it took effect. */
  mayHaveApplied: Schema.Boolean,
  /** True if the failure may be temporary and repeating the call does no harm. */
  isRetryable: Schema.Boolean
}) {
  readonly [TypeId] = TypeId

  override readonly cause: Reason = this.reason

  override get message(): string {
    const where = this.server === undefined ? "" : ` at ${this.server}`
    const outcome = this.mayHaveApplied ? " The write may have been applied." : ""
    return `${this.reason._tag}${where}: ${this.reason.message}${outcome}`
  }
}

/** Tells whether a value is a `MemcachedError`. */
export const isMemcachedError = (u: unknown): u is MemcachedError => Predicate.hasProperty(u, TypeId)

const unreachable: ReadonlySet<Reason["_tag"]> = new Set(["ConnectionFailed", "Timeout", "ServerDown", "Overloaded"])

/** True for `ConnectionFailed`, `Timeout`, `ServerDown` and `Overloaded`: no server gave an answer. */
export const isUnreachable = (error: MemcachedError): boolean => unreachable.has(error.reason._tag)

/**
 * Builds an error. It is retryable if the reason may be temporary, unless it is `mayHaveApplied` and not `idempotent`.
 * Both default to false.
 */
export const make = (
  reason: Reason["_tag"],
  message: string,
  options: {
    readonly server?: string | undefined
    readonly cause?: unknown
    readonly mayHaveApplied?: boolean | undefined
    readonly idempotent?: boolean | undefined
  } = {}
): MemcachedError => {
  const { cause, idempotent = false, mayHaveApplied = false, server } = options
  const isTemporary = unreachable.has(reason) || reason === "Contended" || reason === "ServerError"
  return new MemcachedError({
    reason: new reasons[reason](cause === undefined ? { message } : { message, cause }),
    server,
    mayHaveApplied,
    isRetryable: isTemporary && (idempotent || !mayHaveApplied)
  })
}
