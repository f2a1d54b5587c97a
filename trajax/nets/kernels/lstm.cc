// The calls by which XLA runs stacked LSTMs. lstm.py describes their arrays.

#include <vector>

#include "lstm_passes.h"
#include "threads.h"
#include "xla/ffi/api/ffi.h"

namespace trajax {
namespace {

namespace ffi = xla::ffi;
using Array = ffi::Buffer<ffi::F32>;
using Mask = ffi::Buffer<ffi::PRED>;
// The tape holds floats, with gaps that are never written. As integers, no NaN check reads them.
using Tape = ffi::Buffer<ffi::S32>;

constexpr Index kBlockRows = 64;  // A block's activations stay in the second-level cache.
constexpr Index kLeastRowsPerThread = 8;
constexpr Index kLeastWorkPerThread = 1 << 23;  // Multiplications that are worth waking one for.
// A pack of this size stays on its thread in training, where each core has a pack of its own.
constexpr Index kRowsPerShare = 256;
constexpr Index kMostShares = 16;

// Gives one of `parts` nearly equal parts.
Block part_of(Block whole, Index part, Index parts) {
  const Index first = whole.count * part / parts;
  return {whole.first + first, whole.count * (part + 1) / parts - first};
}

std::vector<Block> blocks_of(Block share) {
  std::vector<Block> blocks;
  const Index count = divide_up(share.count, kBlockRows);
  for (Index block = 0; block < count; ++block) blocks.push_back(part_of(share, block, count));
  return blocks;
}

// Depends on the shapes alone, so that gradients are summed in one order on any number of cores.
Index training_shares(const Sequence& sequence) {
  return std::min(divide_up(sequence.agents, kRowsPerShare), kMostShares);
}

Index forecast_shares(const Sequence& sequence, Index threads) {
  const Index work = sequence.steps * sequence.agents * sequence.layout.weight_count;
  const Index worthwhile =
      std::min(work / kLeastWorkPerThread, sequence.agents / kLeastRowsPerThread);
  return std::clamp<Index>(worthwhile, 1, threads);
}

Sequence sequence_of(Index features, bool has_head, const Array& states, const Mask& valid,
                     const Array& scales, const Tape& tape) {
  return {Layout(features, states.dimensions()[3], states.dimensions()[0], has_head),
          valid.dimensions()[0],
          valid.dimensions()[1],
          valid.typed_data(),
          scales.element_count() ? scales.typed_data() : nullptr,
          scales.dimensions()[2],
          tape.element_count() ? static_cast<float*>(tape.untyped_data()) : nullptr};
}

Strided matrix_of(const Layer& layer, const Array& weights) {
  return {weights.typed_data() + layer.weights_start, layer.outputs, 1};
}

ffi::Error outcome(bool has_finished) {
  if (has_finished) return ffi::Error::Success();
  return ffi::Error(ffi::ErrorCode::kResourceExhausted, "the LSTM kernel ran out of memory");
}

ffi::Error forward(ffi::ThreadPool pool, bool has_head, Array weights, Array inputs, Array states,
                   Mask valid, Array scales, ffi::Result<Array> outputs,
                   ffi::Result<Array> last_states, ffi::Result<Tape> tape) try {
  const Index features = inputs.dimensions()[2];
  const Sequence sequence = sequence_of(features, has_head, states, valid, scales, *tape);
  std::vector<Packed> packed;
  for (const Layer& layer : sequence.layout.layers) {
    packed.emplace_back(matrix_of(layer, weights), layer.depth, layer.outputs);
  }
  std::copy_n(states.typed_data(), states.element_count(), last_states->typed_data());

  const Index shares =
      sequence.tape ? training_shares(sequence) : forecast_shares(sequence, usable_threads(pool));
  return outcome(run_tasks(pool, shares, [&](Index share) {
    for (const Block block : blocks_of(part_of({0, sequence.agents}, share, shares))) {
      ForwardPass pass(sequence, packed, block, last_states->typed_data());
      pass.run(inputs.typed_data(), outputs->typed_data());
    }
  }));
} catch (const std::bad_alloc&) {
  return outcome(false);
}

void sum_shares(const Layout& layout, const std::vector<std::vector<Matrix>>& shares,
                float* total) {
  std::fill_n(total, layout.weight_count, 0.0f);
  for (const std::vector<Matrix>& share : shares) {
    for (std::size_t number = 0; number < share.size(); ++number) {
      const Layer& layer = layout.layers[number];
      const Rows to{total + layer.weights_start, layer.outputs};
      for (Index row = 0; row < layer.depth; ++row) {
        add_to(to[row], share[number].rows[row], layer.outputs);
      }
    }
  }
}

ffi::Error backward(ffi::ThreadPool pool, bool has_head, Array weights, Mask valid, Array scales,
                    Tape tape, Array d_outputs, Array d_last_states, ffi::Result<Array> d_weights,
                    ffi::Result<Array> d_inputs, ffi::Result<Array> d_states) try {
  const Index features = d_inputs->dimensions()[2];
  const Sequence sequence = sequence_of(features, has_head, d_last_states, valid, scales, tape);
  std::vector<Packed> transposed;
  for (const Layer& layer : sequence.layout.layers) {
    // The bias is left out: the one that it multiplies needs no gradient.
    transposed.emplace_back(matrix_of(layer, weights).transposed(), layer.outputs, layer.depth - 1);
  }
  std::copy_n(d_last_states.typed_data(), d_last_states.element_count(), d_states->typed_data());

  const Index shares = training_shares(sequence);
  std::vector<std::vector<Matrix>> by_share(shares);
  const bool has_finished = run_tasks(pool, shares, [&](Index share) {
    for (const Layer& layer : sequence.layout.layers) {
      by_share[share].emplace_back(layer.depth, layer.outputs);
    }
    for (const Block block : blocks_of(part_of({0, sequence.agents}, share, shares))) {
      BackwardPass pass(sequence, transposed, block, d_states->typed_data(), by_share[share]);
      pass.run(d_outputs.typed_data(), d_inputs->typed_data());
    }
  });
  sum_shares(sequence.layout, by_share, d_weights->typed_data());
  return outcome(has_finished);
} catch (const std::bad_alloc&) {
  return outcome(false);
}

}  // namespace
}  // namespace trajax

#pragma GCC visibility push(default)

extern "C" std::int64_t lstm_tape_width(std::int64_t features, std::int64_t width,
                                        std::int64_t layers, bool has_head) {
  return trajax::Layout(features, width, layers, has_head).tape_width;
}

XLA_FFI_DEFINE_HANDLER_SYMBOL(lstm_forward, trajax::forward,
                              xla::ffi::Ffi::Bind()
                                  .Ctx<xla::ffi::ThreadPool>()
                                  .Attr<bool>("has_head")
                                  .Arg<trajax::Array>()
                                  .Arg<trajax::Array>()
                                  .Arg<trajax::Array>()
                                  .Arg<trajax::Mask>()
                                  .Arg<trajax::Array>()
                                  .Ret<trajax::Array>()
                                  .Ret<trajax::Array>()
                                  .Ret<trajax::Tape>());

XLA_FFI_DEFINE_HANDLER_SYMBOL(lstm_backward, trajax::backward,
                              xla::ffi::Ffi::Bind()
                                  .Ctx<xla::ffi::ThreadPool>()
                                  .Attr<bool>("has_head")
                                  .Arg<trajax::Array>()
                                  .Arg<trajax::Mask>()
                                  .Arg<trajax::Array>()
                                  .Arg<trajax::Tape>()
                                  .Arg<trajax::Array>()
                                  .Arg<trajax::Array>()
                                  .Ret<trajax::Array>()
                                  .Ret<trajax::Array>()
                                  .Ret<trajax::Array>());

#pragma GCC visibility pop
