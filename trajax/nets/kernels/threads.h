// Shares tasks between the calling thread and XLA's pool.

#pragma once

#include <sched.h>

#include <atomic>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>

#include "product.h"
#include "xla/ffi/api/ffi.h"

namespace trajax {

// Counts the threads that can run at once. The pool may have more threads than there are cores.
inline Index usable_threads(const xla::ffi::ThreadPool& pool) {
  cpu_set_t cores;
  const Index threads = std::max<Index>(pool.num_threads(), 1);
  if (sched_getaffinity(0, sizeof cores, &cores) != 0) return threads;
  return std::min<Index>(threads, CPU_COUNT(&cores));
}

// Calls `task` with each number below `count`. Gives false if one ran out of memory.
//
// The caller takes tasks too, and waits only for those that have begun. So a busy pool cannot
// block it.
inline bool run_tasks(xla::ffi::ThreadPool& pool, Index count, std::function<void(Index)> task) {
  struct Progress {
    std::atomic<Index> next{0};
    std::atomic<bool> failed{false};
    Index finished = 0;
    std::mutex mutex;
    std::condition_variable changed;
  };
  // A thread that starts after the call has returned touches nothing but this.
  const auto progress = std::make_shared<Progress>();
  const auto work = [progress, count, &task] {
    for (Index number = progress->next++; number < count; number = progress->next++) {
      try {
        task(number);
      } catch (const std::bad_alloc&) {
        progress->failed = true;
      }
      const std::lock_guard lock(progress->mutex);
      ++progress->finished;
      progress->changed.notify_one();
    }
  };
  const Index threads = std::min(count, usable_threads(pool));
  for (Index thread = 1; thread < threads; ++thread) pool.Schedule([work] { work(); });
  work();
  std::unique_lock lock(progress->mutex);
  progress->changed.wait(lock, [&] { return progress->finished == count; });
  return !progress->failed;
}

}  // namespace trajax
