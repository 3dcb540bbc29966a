/**
 * A namespace is a path that prefixes every key with its generation, a random string that is stored in memcached.
 * Writing a new generation flushes the namespace.
 *
 * - A command is sent with the generation last seen, together with a read of the generation. If that has changed, the
 *   command touched only keys that nobody uses any more, and is sent again with the new one.
 * - A reply is returned only if a read during the same call confirmed the generation.
 *
 * This file builds the paths and keyspaces. `generations.ts` reads and writes the generations.
 */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Command from "../../Command.ts"
import { make as makeError, type MemcachedError } from "../../MemcachedError.ts"
import { answerWith } from "../backend/adapters.ts"
import { type Answer, commandsOf, type Outcome } from "../backend/answers.ts"
import { type Call, noTiming, tracked } from "../backend/call.ts"
import { gather } from "../backend/gather.ts"
import { type Keyspace, nameWithin } from "../backend/keyspace.ts"
import { ask, type CommandOrError, mapCommands } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { invalid } from "../support/arguments.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { checkKeyInNamespace, toLifetime } from "../support/callArguments.ts"
import type { Expiry } from "../support/shapes.ts"
import { generationIn, Generations, type Resolved } from "./generations.ts"

type KeyedOrBatch = Command.Keyed | Command.Batch

/** A cached keyspace keeps its views alive, which take a few kilobytes. */
const MAX_CACHED_KEYSPACES = 1000

/** An empty key is the prefix of a scan for all keys. */
const checkKey = (command: Command.Keyed): CommandOrError =>
  command._tag === "Scan" && command.key === "" ? command : (checkKeyInNamespace(command.key) ?? command)

const withPrefix = ({ prefix }: Resolved, command: KeyedOrBatch): KeyedOrBatch =>
  command._tag === "Batch"
    ? { _tag: "Batch", commands: command.commands.map((each) => ({ ...each, key: prefix + each.key })) }
    : { ...command, key: prefix + command.key }

/** The answer when the generation could not be read. A write that was sent with that read may have been applied. */
const unconfirmed = (command: KeyedOrBatch, answer: Answer, { reason, server }: MemcachedError): Answer => {
  const toError = (each: Command.Keyed, outcome: Answer): Outcome =>
    outcome._tag === "MemcachedError"
      ? outcome
      : makeError(reason._tag, reason.message, {
          server,
          cause: reason.cause,
          mayHaveApplied: Command.isWrite(each),
          idempotent: Command.isIdempotent(each)
        })
  if (command._tag !== "Batch") return toError(command, answer)
  if (answer._tag !== "Batch") return answer
  return { _tag: "Batch", outcomes: command.commands.map((each, index) => toError(each, answer.outcomes[index]!)) }
}

const failAll = (command: KeyedOrBatch, error: MemcachedError): Answer =>
  command._tag === "Batch" ? { _tag: "Batch", outcomes: commandsOf(command).map(() => error) } : error

/** A keyspace that fails every call with `error`. Its name has an empty level, which no valid one can. */
const invalidKeyspace = (parent: Keyspace, error: MemcachedError): Keyspace => ({
  ...parent,
  name: `${parent.name}/`,
  prefix: Effect.fail(error),
  maxCopyAgeMillis: 0,
  error,
  path: { isOpaque: false, submit: (_, call) => call.settle(error, noTiming) }
})

/** What a derived keyspace sets. A field that is left out is inherited. */
interface Derivation {
  /** Empty for a keyspace with its parent's keys. */
  readonly ownName: string
  readonly lifetime?: Command.Lifetime | MemcachedError | undefined
  readonly maxCopyAgeMillis?: number | MemcachedError | undefined
}

/** The keyspaces of one client: its namespaces, and its views with a default TTL or a local cache. */
export class Namespaces {
  readonly #root: Keyspace
  readonly #generations: Generations
  /** Applications ask for a namespace on every request, and building its views would cost more than the call. */
  readonly #recent = new BoundedMap<string, Keyspace>(MAX_CACHED_KEYSPACES)

  constructor(root: Keyspace, generations: Generations) {
    this.#root = root
    this.#generations = generations
  }

  within(parent: Keyspace, ownName: string, options: Pick<Expiry, "ttl"> | undefined): Keyspace {
    return this.#derive(parent, {
      ownName,
      lifetime: checkName(ownName) ?? checkOptions(options) ?? toLifetime(options)
    })
  }

  withTtl(parent: Keyspace, ttl: Expiry["ttl"]): Keyspace {
    return this.#derive(parent, { ownName: "", lifetime: toLifetime({ ttl }) })
  }

  withCopies(parent: Keyspace, maxCopyAgeMillis: number | MemcachedError): Keyspace {
    return this.#derive(parent, { ownName: "", maxCopyAgeMillis })
  }

  #derive(parent: Keyspace, derivation: Derivation): Keyspace {
    if (parent.error !== undefined) return parent
    const { lifetime = parent.defaults.lifetime, maxCopyAgeMillis = parent.maxCopyAgeMillis, ownName } = derivation
    if (lifetime._tag === "MemcachedError") return invalidKeyspace(parent, lifetime)
    if (typeof maxCopyAgeMillis !== "number") return invalidKeyspace(parent, maxCopyAgeMillis)
    const id = `${lifetime._tag === "For" ? lifetime.millis : ""} ${maxCopyAgeMillis} ${parent.name} ${ownName}`
    const known = this.#recent.get(id)
    if (known !== undefined) return known
    const keys = ownName === "" ? undefined : this.#keysOf(nameWithin(parent.name, ownName))
    const keyspace = { ...parent, ...keys, defaults: { flags: 0, lifetime }, maxCopyAgeMillis }
    this.#recent.set(id, keyspace)
    return keyspace
  }

  #keysOf(name: string): Pick<Keyspace, "name" | "path" | "prefix"> {
    return {
      name,
      prefix: Effect.suspend(() => Effect.map(this.#generations.find(name), ({ prefix }) => prefix)),
      path: mapCommands(
        { isOpaque: this.#root.path.isOpaque, submit: (command, call) => this.#submit(name, command, call) },
        checkKey
      )
    }
  }

  #submit(name: string, command: Command.Command, call: Call): void {
    const { path, pendingWork } = this.#root
    if (command._tag === "FlushAll") {
      const flushed: Answer = { _tag: "Broadcast", outcomes: new Map([[name, Replies.done]]) }
      return answerWith(call, pendingWork.track(Effect.as(this.#generations.renew(name), flushed)))
    }
    // Commands such as `Stats` concern whole servers.
    if (command._tag !== "Batch" && !("key" in command)) return path.submit(command, call)
    const guess = this.#generations.lastSeen(name)
    if (guess === undefined) this.#findAndSubmit(name, command, tracked(pendingWork, call))
    else this.#submitAndCheck(name, guess, command, tracked(pendingWork, call))
  }

  #findAndSubmit(name: string, command: KeyedOrBatch, call: Call): void {
    const answer = Effect.matchEffect(this.#generations.find(name), {
      onSuccess: (resolved) => ask(this.#root.path, withPrefix(resolved, command), Effect.succeed<Answer>),
      onFailure: (error) => Effect.succeed(failAll(command, Replies.asUnsent(error)))
    })
    answerWith(call, answer)
  }

  #submitAndCheck(name: string, guess: Resolved, command: KeyedOrBatch, call: Call): void {
    const { levels } = guess
    gather<string | KeyedOrBatch, Answer>(
      call.rootCall,
      [...levels.map(({ key }) => key), withPrefix(guess, command)],
      (each, part) =>
        typeof each === "string" ? this.#generations.read(each, part) : this.#root.path.submit(each, part),
      (answers, timing) => {
        const answer = answers[levels.length]!
        const mismatch = levels.findIndex(({ generation }, index) => generationIn(answers[index]!) !== generation)
        if (mismatch < 0) return call.settle(answer, timing)
        const read = answers[mismatch]!
        if (read._tag === "MemcachedError") call.settle(unconfirmed(command, answer, read), timing)
        else this.#findAndSubmit(name, command, call)
      }
    )
  }
}

const checkName = (name: unknown): MemcachedError | undefined =>
  typeof name === "string" && name !== "" && name.isWellFormed()
    ? undefined
    : invalid("name", "well-formed text that is not empty", name)

const checkOptions = (options: unknown): MemcachedError | undefined =>
  Predicate.hasProperty(options, "expiresAt") && options.expiresAt !== undefined
    ? makeError("InvalidArgument", "A namespace takes `ttl`, and no `expiresAt`.")
    : undefined
