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
import { type Call, noTrip, tracked } from "../backend/call.ts"
import { gather } from "../backend/gather.ts"
import type { Space } from "../backend/keyspace.ts"
import { ask, type Entry, mapCommands, type Path } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { invalid } from "../support/arguments.ts"
import { BoundedMap } from "../support/boundedMap.ts"
import { checkKeyType, toLifetime } from "../support/callArguments.ts"
import type { Expiry } from "../support/shapes.ts"
import { type Address, generationIn, Generations, nameWithin } from "./generations.ts"

type Failure = MemcachedError.MemcachedError
type OnKeys = Command.Keyed | Command.Batch

/** Each keeps its views alive, which take some kilobytes. */
const MOST_KEPT_SPACES = 1000

/** Behind the prefix, the checks further down would let these pass. */
const checkKey = (command: Command.Keyed): Entry =>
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

const refusing = (parent: Space, error: Failure): Space => ({
  ...parent,
  name: `${parent.name}/`,
  prefix: Effect.fail(error),
  path: { isOpaque: false, submit: (_, call) => call.settle(error, noTrip) }
})

/** The namespaces of one client, and its views with a default TTL. */
export class Namespaces {
  readonly #root: Space
  readonly #generations: Generations
  /** Why a space with a bad name or option fails every call. Those nested in it fail alike. */
  readonly #refused = new WeakSet<Space>()
  /** Applications ask for a namespace at every request, and making its views would cost more than the call. */
  readonly #recent = new BoundedMap<string, Space>(MOST_KEPT_SPACES)

  constructor(root: Space) {
    this.#root = root
    this.#generations = new Generations(root.path)
  }

  within(parent: Space, ownName: string, options: Pick<Expiry, "ttl"> | undefined): Space {
    return this.#derive(parent, ownName, checkName(ownName) ?? checkOptions(options) ?? toLifetime(options))
  }

  withTtl(parent: Space, ttl: Expiry["ttl"]): Space {
    return this.#derive(parent, "", toLifetime({ ttl }))
  }

  /** Without `ownName`, the space has its parent's keys. */
  #derive(parent: Space, ownName: string, given: Command.Lifetime | Failure | undefined): Space {
    if (parent !== this.#root && this.#refused.has(parent)) return parent
    const lifetime = given ?? parent.defaults.lifetime
    if (lifetime._tag === "MemcachedError") {
      const space = refusing(parent, lifetime)
      this.#refused.add(space)
      return space
    }
    const id = `${lifetime._tag === "For" ? lifetime.millis : ""} ${parent.name} ${ownName}`
    const known = this.#recent.get(id)
    if (known !== undefined) return known
    const space =
      ownName === ""
        ? { ...parent, defaults: { flags: 0, lifetime } }
        : this.#make(nameWithin(parent.name, ownName), lifetime)
    this.#recent.set(id, space)
    return space
  }

  #make(name: string, lifetime: Command.Lifetime): Space {
    return {
      name,
      work: this.#root.work,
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
    const { path, work } = this.#root
    if (command._tag === "FlushAll") {
      const flushed: Answer = { _tag: "Broadcast", outcomes: new Map([[name, Replies.done]]) }
      return answerWith(call, work.track(Effect.as(this.#generations.renew(name), flushed)))
    }
    if (command._tag !== "Batch" && !("key" in command)) return path.submit(command, call)
    const guess = this.#generations.lastSeen(name)
    if (guess === undefined) this.#findAndSubmit(name, command, tracked(work, call))
    else this.#submitAndCheck(name, guess, command, tracked(work, call))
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
      call.origin,
      [...levels.map(({ key }) => ({ _tag: "Get", key }) as const), at(guess, command)],
      (each, part) => path.submit(each, part),
      (answers, trip) => {
        const answer = answers[levels.length]!
        const doubted = levels.findIndex(
          ({ generation }, index) => generationIn(answers[index] as Outcome) !== generation
        )
        if (doubted < 0) return call.settle(answer, trip)
        const read = answers[doubted]!
        if (read._tag === "MemcachedError") call.settle(unvouched(command, answer, read), trip)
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
