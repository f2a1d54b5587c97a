// A float32 matrix product for one core, in the compiler's vector extensions.
//
// Every element of the result is summed in the same order, wherever its row stands.
// So no row's result depends on the other rows.

#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <memory>
#include <new>

namespace trajax {

using Index = std::int64_t;

#ifdef __AVX512F__
constexpr Index kLanes = 16;
#else
constexpr Index kLanes = 8;
#endif
constexpr Index kLine = 16;  // The floats in a cache line.

// A tile of the result stays in 12 registers, which leaves AVX2 four for the factors.
constexpr int kTileRows = 6;
constexpr Index kPanel = 2 * kLanes;  // The columns of a tile.
constexpr Index kDepthAtOnce = 288;   // So many rows of a panel stay in the first-level cache.

using Vector = float __attribute__((vector_size(4 * kLanes), aligned(4), may_alias));

inline Index divide_up(Index count, Index unit) { return (count + unit - 1) / unit; }

inline Index whole_panels(Index columns) { return divide_up(columns, kPanel) * kPanel; }

// Pads a row to an odd number of cache lines, so that a column does not crowd into few cache sets.
inline Index row_stride(Index columns) { return (whole_panels(columns) / kLine | 1) * kLine; }

// Zeroed floats that start on a cache line.
class Floats {
 public:
  explicit Floats(Index count) : data_(new (kAlignment) float[count]()) {}
  float* data() const { return data_.get(); }

 private:
  static constexpr std::align_val_t kAlignment{4 * kLine};
  struct Free {
    void operator()(float* data) const { operator delete[](data, kAlignment); }
  };
  std::unique_ptr<float, Free> data_;
};

// A view of a matrix whose rows are contiguous.
struct Rows {
  float* data;
  Index stride;

  float* operator[](Index row) const { return data + row * stride; }
  Rows from_column(Index column) const { return {data + column, stride}; }
};

// A view of a matrix with any strides.
struct Strided {
  const float* data;
  Index row_stride;
  Index column_stride;

  const float* at(Index row, Index column) const {
    return data + row * row_stride + column * column_stride;
  }
  Strided transposed() const { return {data, column_stride, row_stride}; }
};

// A view of a matrix as panels of `kPanel` columns.
struct Panels {
  const float* data;
  Index row_stride;
  Index panel_stride;
};

inline Strided strided(Rows rows) { return {rows.data, rows.stride, 1}; }

inline Panels panels(Rows rows) { return {rows.data, rows.stride, kPanel}; }

// A copy of a matrix in which each panel is contiguous. The last is padded with zeros.
class Packed {
 public:
  Packed(Strided matrix, Index rows, Index columns)
      : rows_(rows), floats_(rows * whole_panels(columns)) {
    for (Index first = 0; first < columns; first += kPanel) {
      const Index count = std::min(kPanel, columns - first);
      for (Index row = 0; row < rows; ++row) {
        float* to = floats_.data() + first * rows + row * kPanel;
        if (matrix.column_stride == 1 && count == kPanel) {
          std::memcpy(to, matrix.at(row, first), sizeof(float) * kPanel);
          continue;
        }
        for (Index column = 0; column < count; ++column) {
          to[column] = *matrix.at(row, first + column);
        }
      }
    }
  }

  Panels panels() const { return {floats_.data(), kPanel, rows_ * kPanel}; }

 private:
  Index rows_;
  Floats floats_;
};

// Memory that is needed next. A product fetches it bit by bit, behind its arithmetic.
struct Upcoming {
  const float* next = nullptr;
  const float* end = nullptr;
};

struct Shape {
  Index rows;
  Index depth;
  Index columns;
};

enum class Write { kSet, kAdd };

template <int kRows>
inline void multiply_tile(Strided left, Panels right, Index depth, Rows result, Write write) {
  Vector sums[kRows][2] = {};
#pragma GCC unroll 6
  for (int row = 0; row < kRows; ++row) __builtin_prefetch(result[row], 1);
#pragma GCC unroll 4
  for (Index k = 0; k < depth; ++k) {
    const Vector* panel_row = reinterpret_cast<const Vector*>(right.data + k * right.row_stride);
    const Vector low = panel_row[0];
    const Vector high = panel_row[1];
#pragma GCC unroll 6
    for (int row = 0; row < kRows; ++row) {
      const float factor = *left.at(row, k);
      sums[row][0] += factor * low;
      sums[row][1] += factor * high;
    }
  }
#pragma GCC unroll 6
  for (int row = 0; row < kRows; ++row) {
    Vector* to = reinterpret_cast<Vector*>(result[row]);
    to[0] = write == Write::kAdd ? to[0] + sums[row][0] : sums[row][0];
    to[1] = write == Write::kAdd ? to[1] + sums[row][1] : sums[row][1];
  }
}

// Multiplies all rows by one panel.
inline void multiply_panel(Strided left, Panels right, Index rows, Index depth, Rows result,
                           Write write, Upcoming& upcoming, Index lines_per_tile) {
  for (Index row = 0; row < rows;) {
    for (Index line = 0; line < lines_per_tile && upcoming.next < upcoming.end; ++line) {
      __builtin_prefetch(upcoming.next, 0, 2);
      upcoming.next += kLine;
    }
    const Strided from{left.at(row, 0), left.row_stride, left.column_stride};
    const Rows to{result[row], result.stride};
    const Index remaining = rows - row;
    // Four rows still keep the multipliers busy and two do not, so eight are taken as two fours.
    if (remaining >= kTileRows && remaining != 8) {
      multiply_tile<kTileRows>(from, right, depth, to, write);
      row += kTileRows;
    } else if (remaining >= 4) {
      multiply_tile<4>(from, right, depth, to, write);
      row += 4;
    } else {
      multiply_tile<1>(from, right, depth, to, write);
      row += 1;
    }
  }
}

// Sets `result` to `left @ right`, or adds that to it. Its rows must have room for whole panels.
__attribute__((noinline)) inline void multiply(Strided left, Panels right, Shape shape, Rows result,
                                               Write write, Upcoming upcoming = {}) {
  const Index passes = divide_up(shape.depth, kDepthAtOnce);
  const Index depth_per_pass = divide_up(shape.depth, passes);
  const Index panel_count = divide_up(shape.columns, kPanel);
  const Index tiles = passes * panel_count * divide_up(shape.rows, kTileRows);
  const Index lines_per_tile = divide_up(upcoming.end - upcoming.next, tiles * kLine);
  for (Index first = 0; first < shape.depth; first += depth_per_pass) {
    const Index depth = std::min(depth_per_pass, shape.depth - first);
    const Strided part{left.at(0, first), left.row_stride, left.column_stride};
    for (Index panel = 0; panel < panel_count; ++panel) {
      const float* start = right.data + panel * right.panel_stride + first * right.row_stride;
      multiply_panel(part, {start, right.row_stride, 0}, shape.rows, depth,
                     result.from_column(panel * kPanel), first > 0 ? Write::kAdd : write, upcoming,
                     lines_per_tile);
    }
  }
}

}  // namespace trajax
