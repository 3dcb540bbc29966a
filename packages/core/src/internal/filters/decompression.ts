import * as Effect from "effect/Effect"
import type { Compression } from "../../Backend.ts"
import type * as Reply from "../../Reply.ts"
import { answerWith } from "../backend/adapters.ts"
import type { Answer, Found, Outcome } from "../backend/answers.ts"
import { Call, type Timing } from "../backend/call.ts"
import { unusable } from "../backend/unusable.ts"
import * as Utf8 from "../support/utf8.ts"

/** How many values of one batch are compressed or decompressed at a time. */
export const VALUES_AT_ONCE = 4

const isCompressed = (answer: Answer, flag: number): answer is Found | Reply.Versioned =>
  (answer._tag === "Hit" || answer._tag === "Versioned") && (answer.flags & flag) !== 0

const hasCompressed = (all: ReadonlyArray<Outcome>, flag: number): boolean =>
  all.some((each) => isCompressed(each, flag))

const decompressOne = (outcome: Outcome, { decompress, flag }: Compression): Effect.Effect<Outcome> =>
  isCompressed(outcome, flag)
    ? Effect.match(
        Effect.suspend(() => decompress(Utf8.toBytes(outcome.value))),
        {
          onSuccess: (value) => ({ ...outcome, value, flags: (outcome.flags ^ flag) >>> 0 }),
          onFailure: (error) => unusable(error, outcome._tag === "Hit" ? outcome.token : undefined)
        }
      )
    : Effect.succeed(outcome)

const decompressAll = (all: ReadonlyArray<Outcome>, compression: Compression): Effect.Effect<Answer> =>
  Effect.map(
    Effect.forEach(all, (each) => decompressOne(each, compression), { concurrency: VALUES_AT_ONCE }),
    (outcomes) => ({ _tag: "Batch", outcomes })
  )

/** Wraps a call, and decompresses the values in its answer. */
export class DecompressingCall extends Call {
  declare private readonly call: Call
  declare private readonly compression: Compression

  constructor(call: Call, compression: Compression) {
    super(call.rootCall)
    this.call = call
    this.compression = compression
  }

  protected receive(answer: Answer, timing: Timing): void {
    const { call, compression } = this
    if (isCompressed(answer, compression.flag)) answerWith(call, decompressOne(answer, compression), timing.millis)
    else if (answer._tag === "Batch" && hasCompressed(answer.outcomes, compression.flag))
      answerWith(call, decompressAll(answer.outcomes, compression), timing.millis)
    else call.settle(answer, timing)
  }
}
