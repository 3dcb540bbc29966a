import { assert, it } from "@effect/vitest"
import { CallQueue } from "../../src/internal/connection/queue.ts"
import { dice, range } from "../support/fixtures.ts"

it("a call queue keeps the order of two plain lists, however often it is compacted", () => {
  for (const seed of range(20)) {
    const roll = dice(seed)
    const queue = new CallQueue()
    const [sent, unsent] = [[], []]
    const push = (call) => {
      queue.push(call)
      unsent.push(call)
    }
    const overtake = (call) => {
      queue.insertSent(call)
      sent.push(call)
    }
    const send = () => {
      if (unsent.length === 0) return
      queue.markSent()
      sent.push(unsent.shift())
    }
    const answer = () => sent.length > 0 && assert.strictEqual(queue.shiftSent(), sent.shift())
    const skip = () => unsent.length > 0 && assert.strictEqual(queue.shiftUnsent(), unsent.shift())
    const steps = [push, push, push, send, send, answer, answer, answer, skip, ...(seed % 2 === 0 ? [overtake] : [])]
    for (const step of range(3000)) {
      roll.pick(steps)({ valueBytes: step })
      const position = roll.below(sent.length + 1)
      assert.strictEqual(queue.sentAt(position), sent[position], `seed ${seed}`)
      assert.strictEqual(queue.firstUnsent, unsent[0], `seed ${seed}`)
    }
    const all = [...sent, ...unsent]
    assert.deepStrictEqual(
      [queue.sentCount, queue.size, queue.valueBytes],
      [sent.length, all.length, all.reduce((sum, call) => sum + call.valueBytes, 0)]
    )
  }
})
