// Stacked LSTMs over a whole sequence, forward and backward, for a block of road users.
//
// A layer is one product: [input, hidden, 1] @ [input weights; recurrent weights; bias].
// A decoder has one more layer without gates, the head, whose output is the next step's input.
// The forward pass can write a tape, which holds what the backward pass needs.

#pragma once

#include <vector>

#include "lstm_cell.h"
#include "product.h"

namespace trajax {

struct Layer {
  Index inputs;  // From the layer below.
  Index depth;   // The rows of its matrix: inputs, hidden units and the bias.
  Index outputs;
  Index weights_start;
  Index tape_width;  // The floats for each step and road user.
  Index tape_start;  // The sum of that over the layers below.
};

// What one layer computes for a block in one step, and what the tape keeps of it.
struct Activations {
  Activations(const Layer& layer, Index rows, float* start)
      : left{start, row_stride(layer.depth)},
        result{left[rows], row_stride(layer.outputs)},
        cell{result[rows], whole_panels(layer.depth - layer.inputs - 1)} {}

  Rows left;    // The product's left factor.
  Rows result;  // The activated gates, or the head's output.
  Rows cell;    // Before the step.
};

// Where everything stands in the weights and on the tape.
struct Layout {
  Layout(Index features, Index width, Index lstm_layers, bool has_head)
      : features(features), width(width), lstm_layers(lstm_layers), has_head(has_head) {
    for (Index layer = 0; layer < lstm_layers; ++layer) {
      add(layer == 0 ? features : width, width, 4 * width);
    }
    if (has_head) add(width, 0, features);
  }

  Index features;
  Index width;
  Index lstm_layers;
  bool has_head;
  std::vector<Layer> layers;
  Index weight_count = 0;
  Index tape_width = 0;  // The floats for each step and road user.

 private:
  void add(Index inputs, Index units, Index outputs) {
    const Index depth = inputs + units + 1;
    const Index taped = row_stride(depth) + row_stride(outputs) + whole_panels(units);
    layers.push_back({inputs, depth, outputs, weight_count, taped, tape_width});
    weight_count += depth * outputs;
    tape_width += taped;
  }
};

// Consecutive road users.
struct Block {
  Index first;
  Index count;
};

// What both passes know of a call.
struct Sequence {
  Layout layout;
  Index steps;
  Index agents;
  const bool* valid;    // [steps, agents]
  const float* scales;  // [steps, layers - 1, scale_rows, width], or null without dropout.
  Index scale_rows;     // One if all road users lose the same units.
  float* tape;          // [steps, agents * tape_width], or null.

  // Views a block's part of an array of [..., agents, columns].
  Rows slice(float* array, Index leading, Index columns, Block block) const {
    return {array + (leading * agents + block.first) * columns, columns};
  }

  // States are [layers, 2, agents, width].
  Rows hidden(float* states, Index layer, Block block) const {
    return slice(states, 2 * layer, layout.width, block);
  }
  Rows cell(float* states, Index layer, Block block) const {
    return slice(states, 2 * layer + 1, layout.width, block);
  }

  bool is_valid(Index step, Index agent) const { return valid[step * agents + agent]; }

  // Both passes must use the same blocks.
  Activations taped(Index step, Index number, Block block) const {
    const Layer& layer = layout.layers[number];
    const Index start = (step * layout.tape_width + layer.tape_start) * agents;
    return {layer, block.count, tape + start + block.first * layer.tape_width};
  }

  Upcoming upcoming(Index step, Index layer, Block block) const {
    if (!tape || step < 0 || step >= steps) return {};
    const Activations activations = taped(step, layer, block);
    return {activations.left[0], activations.cell[block.count]};
  }

  // Applies dropout to a layer's input, or to the gradient of that.
  void drop(Index step, Index layer, Index agent, float* values) const {
    if (!scales || layer == 0) return;
    const Index first_row = (step * (layout.lstm_layers - 1) + layer - 1) * scale_rows;
    const float* factors = scales + (first_row + (scale_rows > 1 ? agent : 0)) * layout.width;
#pragma omp simd
    for (Index unit = 0; unit < layout.width; ++unit) values[unit] *= factors[unit];
  }
};

inline void add_to(float* total, const float* values, Index count) {
#pragma omp simd
  for (Index place = 0; place < count; ++place) total[place] += values[place];
}

inline void copy_rows(Rows from, Rows to, Index rows, Index columns) {
  for (Index row = 0; row < rows; ++row) std::copy_n(from[row], columns, to[row]);
}

class ForwardPass {
 public:
  // `states` holds the first states, and ends with the last.
  ForwardPass(const Sequence& sequence, const std::vector<Packed>& weights, Block block,
              float* states)
      : sequence_(sequence),
        layout_(sequence.layout),
        weights_(weights),
        block_(block),
        states_(states),
        scratch_(sequence.tape ? 0 : block.count * layout_.tape_width) {}

  void run(float* inputs, float* outputs) {
    const Index output_width = layout_.has_head ? layout_.features : layout_.width;
    Rows below{};
    for (Index step = 0; step < sequence_.steps; ++step) {
      if (step == 0 || !layout_.has_head) {
        below = sequence_.slice(inputs, step, layout_.features, block_);
      }
      for (Index layer = 0; layer < layout_.lstm_layers; ++layer) {
        below = run_lstm(step, layer, below);
      }
      if (layout_.has_head) below = run_head(step, below);
      const Rows to = sequence_.slice(outputs, step, output_width, block_);
      copy_rows(below, to, block_.count, output_width);
    }
  }

 private:
  Rows run_lstm(Index step, Index number, Rows below) {
    const Layer& layer = layout_.layers[number];
    const Activations now = workspace(step, number);
    const Rows hidden = sequence_.hidden(states_, number, block_);
    const Rows cell = sequence_.cell(states_, number, block_);
    for (Index row = 0; row < block_.count; ++row) {
      std::copy_n(below[row], layer.inputs, now.left[row]);
      sequence_.drop(step, number, block_.first + row, now.left[row]);
      std::copy_n(hidden[row], layout_.width, now.left[row] + layer.inputs);
    }
    project(step, number, now);
    for (Index row = 0; row < block_.count; ++row) {
      if (!sequence_.is_valid(step, block_.first + row)) continue;
      if (sequence_.tape) std::copy_n(cell[row], layout_.width, now.cell[row]);
      advance_cell(layout_.width, now.result[row], hidden[row], cell[row]);
    }
    return hidden;
  }

  Rows run_head(Index step, Rows below) {
    const Activations now = workspace(step, layout_.lstm_layers);
    copy_rows(below, now.left, block_.count, layout_.width);
    project(step, layout_.lstm_layers, now);
    return now.result;
  }

  void project(Index step, Index number, const Activations& now) {
    const Layer& layer = layout_.layers[number];
    for (Index row = 0; row < block_.count; ++row) now.left[row][layer.depth - 1] = 1.0f;
    const Shape shape{block_.count, layer.depth, layer.outputs};
    multiply(strided(now.left), weights_[number].panels(), shape, now.result, Write::kSet,
             sequence_.upcoming(step + 1, number, block_));
  }

  Activations workspace(Index step, Index number) const {
    if (sequence_.tape) return sequence_.taped(step, number, block_);
    const Layer& layer = layout_.layers[number];
    return {layer, block_.count, scratch_.data() + layer.tape_start * block_.count};
  }

  const Sequence& sequence_;
  const Layout& layout_;
  const std::vector<Packed>& weights_;
  Block block_;
  float* states_;
  Floats scratch_;
};

// A matrix that owns its padded rows.
struct Matrix {
  Matrix(Index count, Index columns)
      : floats(count * row_stride(columns)), rows{floats.data(), row_stride(columns)} {}

  Floats floats;
  Rows rows;
};

class BackwardPass {
 public:
  // `d_states` holds the gradient of the last states, and ends with that of the first.
  // The gradient of each layer's matrix is added to `d_weights`.
  BackwardPass(const Sequence& sequence, const std::vector<Packed>& transposed_weights, Block block,
               float* d_states, const std::vector<Matrix>& d_weights)
      : sequence_(sequence),
        layout_(sequence.layout),
        transposed_weights_(transposed_weights),
        block_(block),
        d_states_(d_states),
        d_weights_(d_weights),
        d_result_(block.count, std::max(4 * layout_.width, layout_.features)),
        d_left_(block.count, std::max(layout_.width, layout_.features) + layout_.width) {}

  void run(float* d_outputs, float* d_inputs) {
    const Index output_width = layout_.has_head ? layout_.features : layout_.width;
    for (Index step = sequence_.steps - 1; step >= 0; --step) {
      Rows d_above = sequence_.slice(d_outputs, step, output_width, block_);
      if (layout_.has_head) d_above = reverse_head(step, d_above);
      for (Index layer = layout_.lstm_layers - 1; layer >= 0; --layer) {
        d_above = reverse_lstm(step, layer, d_above);
      }
      if (step == 0 || !layout_.has_head) {
        const Rows to = sequence_.slice(d_inputs, step, layout_.features, block_);
        copy_rows(d_above, to, block_.count, layout_.features);
      }
    }
  }

 private:
  Rows reverse_head(Index step, Rows d_output) {
    for (Index row = 0; row < block_.count; ++row) {
      std::copy_n(d_output[row], layout_.features, d_result_.rows[row]);
      // The output was also the next step's input, whose gradient is still in `d_left_`.
      add_to(d_result_.rows[row], d_left_.rows[row], layout_.features);
    }
    reverse_product(step, layout_.lstm_layers);
    return d_left_.rows;
  }

  Rows reverse_lstm(Index step, Index number, Rows d_above) {
    const Layer& layer = layout_.layers[number];
    const Activations taped = sequence_.taped(step, number, block_);
    const Rows d_hidden = sequence_.hidden(d_states_, number, block_);
    const Rows d_cell = sequence_.cell(d_states_, number, block_);
    for (Index row = 0; row < block_.count; ++row) {
      add_to(d_hidden[row], d_above[row], layout_.width);
      if (sequence_.is_valid(step, block_.first + row)) {
        reverse_cell(layout_.width, taped.result[row], taped.cell[row], d_hidden[row], d_cell[row],
                     d_result_.rows[row]);
      } else {
        std::fill_n(d_result_.rows[row], layer.outputs, 0.0f);
      }
    }
    reverse_product(step, number);
    for (Index row = 0; row < block_.count; ++row) {
      if (!sequence_.is_valid(step, block_.first + row)) continue;
      std::copy_n(d_left_.rows[row] + layer.inputs, layout_.width, d_hidden[row]);
      sequence_.drop(step, number, block_.first + row, d_left_.rows[row]);
    }
    return d_left_.rows;
  }

  // Takes `d_result_` back to the weights and to `d_left_`.
  void reverse_product(Index step, Index number) {
    const Layer& layer = layout_.layers[number];
    const Strided left = strided(sequence_.taped(step, number, block_).left);
    multiply(left.transposed(), panels(d_result_.rows), {layer.depth, block_.count, layer.outputs},
             d_weights_[number].rows, Write::kAdd);
    multiply(strided(d_result_.rows), transposed_weights_[number].panels(),
             {block_.count, layer.outputs, layer.depth - 1}, d_left_.rows, Write::kSet,
             sequence_.upcoming(step - 1, number, block_));
  }

  const Sequence& sequence_;
  const Layout& layout_;
  const std::vector<Packed>& transposed_weights_;
  Block block_;
  float* d_states_;
  const std::vector<Matrix>& d_weights_;
  Matrix d_result_;  // Of a layer's product.
  Matrix d_left_;    // Of its left factor: the input, and then the hidden state.
};

}  // namespace trajax
