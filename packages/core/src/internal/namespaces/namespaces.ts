/**
 * A namespace is a path that puts its current generation before every key. Emptying it is writing a new generation.
 *
 * - A command goes out under the generation last seen, together with a read of that generation. If that has changed,
 *   the command has touched only what nobody can reach any more, and is repeated.
 * - No answer is given that a read of the generation, made during the call, does not vouch for.
 */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { answerWith } from "../backend/adapters.ts"
import { type Answer, commandsOf, type Outcome } from "../backend/answers.ts"
import { type Call, noTiming, tracked } from "../backend/call.ts"
import { gather } from "../backend/gather.ts"
import type { Keyspace } from "../backend/keyspace.ts"
import { ask, type CommandOrError, mapCommands, type Path } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { invalid } from "../support/arguments.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { checkKeyType, toLifetime } from "../support/callArguments.ts"
import type { Expiry } from "../support/shapes.ts"
import { type Address, generationIn, Generations, nameWithin } from "./generations.ts"

type Failure = MemcachedError.MemcachedError
type OnKeys = Command.Keyed | Command.Batch

/** Each keeps its views alive, which take some kilobytes. */
const MOST_KEPT_KEYSPACES = 1000

/** Behind the prefix, the checks further down would let these pass. */
const checkKey = (command: Command.Keyed): CommandOrError =>
  checkKeyType(command.key) ??
  (command.key === "" && command._tag !== "Scan" ? MemcachedError.make("InvalidKey", "The key is empty.") : command)

const at = ({ prefix }: Address, command: OnKeys): OnKeys =>
  command._tag === "Batch"
    ? { _tag: "Batch", commands: command.commands.map((each) => ({ ...each, key: prefix + each.key })) }
    : { ...command, key: prefix + command.key }

/** The generation could not be read, so a write that went out with that read may or may not count. */
const unvouched = (command: OnKeys, answer: Answer, { reason, server }: Failure): Answer => {
  const doubt = (each: Command.Keyed, outcome: Answer): Outcome =>
    outcome._tag === "MemcachedError"
      ? outcome
      : MemcachedError.make(reason._tag, reason.message, {
          server,
          cause: reason.cause,
          mayHaveApplied: Command.isWrite(each),
          idempotent: Command.isIdempotent(each)
        })
  if (command._tag !== "Batch") return doubt(command, answer)
  if (answer._tag !== "Batch") return answer
  return { _tag: "Batch", outcomes: command.commands.map((each, index) => doubt(each, answer.outcomes[index]!)) }
}

const failingEach = (command: OnKeys, error: Failure): Answer =>
  command._tag === "Batch" ? { _tag: "Batch", outcomes: commandsOf(command).map(() => error) } : error

const refusing = (parent: Keyspace, error: Failure): Keyspace => ({
  ...parent,
  name: `${parent.name}/`,
  prefix: Effect.fail(error),
  path: { isOpaque: false, submit: (_, call) => call.settle(error, noTiming) }
})

/** The namespaces of one client, and its views with a default TTL. */
export class Namespaces {
  readonly #root: Keyspace
  readonly #generations: Generations
  /** Why a space with a bad name or option fails every call. Those nested in it fail alike. */
  readonly #refused = new WeakSet<Keyspace>()
  /** Applications ask for a namespace at every request, and making its views would cost more than the call. */
  readonly #recent = new BoundedMap<string, Keyspace>(MOST_KEPT_KEYSPACES)

  constructor(root: Keyspace) {
    this.#root = root
    this.#generations = new Generations(root.path)
  }

  within(parent: Keyspace, ownName: string, options: Pick<Expiry, "ttl"> | undefined): Keyspace {
    return this.#derive(parent, ownName, checkName(ownName) ?? checkOptions(options) ?? toLifetime(options))
  }

  withTtl(parent: Keyspace, ttl: Expiry["ttl"]): Keyspace {
    return this.#derive(parent, "", toLifetime({ ttl }))
  }

  /** Without `ownName`, the space has its parent's keys. */
  #derive(parent: Keyspace, ownName: string, given: Command.Lifetime | Failure | undefined): Keyspace {
    if (parent !== this.#root && this.#refused.has(parent)) return parent
    const lifetime = given ?? parent.defaults.lifetime
    if (lifetime._tag === "MemcachedError") {
      const keyspace = refusing(parent, lifetime)
      this.#refused.add(keyspace)
      return keyspace
    }
    const id = `${lifetime._tag === "For" ? lifetime.millis : ""} ${parent.name} ${ownName}`
    const known = this.#recent.get(id)
    if (known !== undefined) return known
    const keyspace =
      ownName === ""
        ? { ...parent, defaults: { flags: 0, lifetime } }
        : this.#make(nameWithin(parent.name, ownName), lifetime)
    this.#recent.set(id, keyspace)
    return keyspace
  }

  #make(name: string, lifetime: Command.Lifetime): Keyspace {
    return {
      name,
      pendingWork: this.#root.pendingWork,
      defaults: { flags: 0, lifetime },
      prefix: Effect.map(
        Effect.suspend(() => this.#generations.find(name)),
        ({ prefix }) => prefix
      ),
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
    if (command._tag !== "Batch" && !("key" in command)) return path.submit(command, call)
    const guess = this.#generations.lastSeen(name)
    if (guess === undefined) this.#findAndSubmit(name, command, tracked(pendingWork, call))
    else this.#submitAndCheck(name, guess, command, tracked(pendingWork, call))
  }

  #findAndSubmit(name: string, command: OnKeys, call: Call): void {
    const answer = Effect.matchEffect(this.#generations.find(name), {
      onSuccess: (address) => ask(this.#root.path, at(address, command), Effect.succeed<Answer>),
      onFailure: (error) => Effect.succeed(failingEach(command, Replies.asUnsent(error)))
    })
    answerWith(call, answer)
  }

  #submitAndCheck(name: string, guess: Address, command: OnKeys, call: Call): void {
    const { levels } = guess
    const path: Path = this.#root.path
    gather<OnKeys, Answer>(
      call.rootCall,
      [...levels.map(({ key }) => ({ _tag: "Get", key }) as const), at(guess, command)],
      (each, part) => path.submit(each, part),
      (answers, timing) => {
        const answer = answers[levels.length]!
        const doubted = levels.findIndex(
          ({ generation }, index) => generationIn(answers[index] as Outcome) !== generation
        )
        if (doubted < 0) return call.settle(answer, timing)
        const read = answers[doubted]!
        if (read._tag === "MemcachedError") call.settle(unvouched(command, answer, read), timing)
        else this.#findAndSubmit(name, command, call)
      }
    )
  }
}

const checkName = (name: unknown): Failure | undefined =>
  typeof name === "string" && name !== "" && name.isWellFormed()
    ? undefined
    : invalid("name", "well-formed text that is not empty", name)

const checkOptions = (options: unknown): Failure | undefined =>
  Predicate.hasProperty(options, "expiresAt") && options.expiresAt !== undefined
    ? MemcachedError.make("InvalidArgument", "A namespace takes `ttl`, and no `expiresAt`.")
    : undefined
