// The gates of an LSTM for one road user, and their gradient, as loops that the compiler vectorises.
//
// The gates stand side by side: input, forget, candidate, output.

#pragma once

#include "product.h"

namespace trajax {

// Computes exp(x) - 1, saturating where a gate no longer changes. A NaN stays a NaN.
inline float exp_minus_one(float x) {
  x = x > 80.0f ? 80.0f : x;
  x = x < -80.0f ? -80.0f : x;
  // x = n ln 2 + r. Adding 1.5 * 2^23 rounds n, and leaves n + 127 in the lowest bits.
  constexpr float kRounder = 12582912.0f + 127.0f;
  const float shifted = x * 1.44269504f + kRounder;
  const float n = shifted - kRounder;
  const float r = x - n * 0.693147182f;
  const float power = __builtin_bit_cast(float, __builtin_bit_cast(std::uint32_t, shifted) << 23);
  // Taylor's series of (exp(r) - 1 - r) / r², for |r| <= ln 2 / 2.
  float series = 1.0f / 5040;
  series = series * r + 1.0f / 720;
  series = series * r + 1.0f / 120;
  series = series * r + 1.0f / 24;
  series = series * r + 1.0f / 6;
  series = series * r + 1.0f / 2;
  return power * (series * r * r + r) + (power - 1.0f);
}

inline float sigmoid(float x) { return 1.0f / (exp_minus_one(-x) + 2.0f); }

inline float tanh(float x) {
  const float grown = exp_minus_one(2.0f * x);
  return grown / (grown + 2.0f);
}

// Activates `gates` in place, and advances `hidden` and `cell`.
__attribute__((noinline)) inline void advance_cell(Index width, float* gates, float* hidden,
                                                   float* cell) {
  float* input = gates;
  float* forget = gates + width;
  float* candidate = gates + 2 * width;
  float* output = gates + 3 * width;
  // Short loops let the CPU overlap the long chains of several units.
#pragma omp simd
  for (Index unit = 0; unit < 2 * width; ++unit) gates[unit] = sigmoid(gates[unit]);
#pragma omp simd
  for (Index unit = 0; unit < width; ++unit) candidate[unit] = tanh(candidate[unit]);
#pragma omp simd
  for (Index unit = 0; unit < width; ++unit) output[unit] = sigmoid(output[unit]);
#pragma omp simd
  for (Index unit = 0; unit < width; ++unit) {
    cell[unit] = forget[unit] * cell[unit] + input[unit] * candidate[unit];
    hidden[unit] = output[unit] * tanh(cell[unit]);
  }
}

// Takes the gradient back through `advance_cell`.
//
// `gates` are the activated gates. `d_cell` turns into the gradient of `cell_before`, and
// `d_gates` is set to that of the gates before their activation.
__attribute__((noinline)) inline void reverse_cell(Index width, const float* gates,
                                                   const float* cell_before, const float* d_hidden,
                                                   float* d_cell, float* d_gates) {
#pragma omp simd
  for (Index unit = 0; unit < width; ++unit) {
    const float input = gates[unit];
    const float forget = gates[width + unit];
    const float candidate = gates[2 * width + unit];
    const float output = gates[3 * width + unit];
    const float squashed = tanh(forget * cell_before[unit] + input * candidate);
    const float d_after = d_cell[unit] + d_hidden[unit] * output * (1.0f - squashed * squashed);
    d_gates[unit] = d_after * candidate * input * (1.0f - input);
    d_gates[width + unit] = d_after * cell_before[unit] * forget * (1.0f - forget);
    d_gates[2 * width + unit] = d_after * input * (1.0f - candidate * candidate);
    d_gates[3 * width + unit] = d_hidden[unit] * squashed * output * (1.0f - output);
    d_cell[unit] = d_after * forget;
  }
}

}  // namespace trajax
