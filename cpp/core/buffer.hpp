// Zeroed storage, aligned for the widest vectors, and on huge pages when large.
#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <new>
#include <vector>

namespace lhmrpf {

constexpr size_t kCacheLine = 64, kHugePage = 2 << 20;

template <class T>
struct CacheAligned {
  using value_type = T;
  CacheAligned() = default;
  template <class U>
  explicit CacheAligned(const CacheAligned<U>&) {}
  T* allocate(size_t n) {
    void* memory = ::operator new(n * sizeof(T), alignment(n));
#ifdef MADV_HUGEPAGE
    if (n * sizeof(T) >= kHugePage) madvise(memory, n * sizeof(T), MADV_HUGEPAGE);  // only a hint: it may fail
#endif
    return static_cast<T*>(memory);
  }
  void deallocate(T* memory, size_t n) { ::operator delete(memory, alignment(n)); }
  static std::align_val_t alignment(size_t n) {
    return std::align_val_t{n * sizeof(T) >= kHugePage ? kHugePage : kCacheLine};
  }
  bool operator==(const CacheAligned&) const { return true; }
  bool operator!=(const CacheAligned&) const { return false; }
};

template <class T>
using Buffer = std::vector<T, CacheAligned<T>>;

// Floats or doubles, whichever the kernel computes in.
class Reals {
 public:
  Reals(size_t size, bool double_precision)
      : floats_(double_precision ? 0 : size), doubles_(double_precision ? size : 0) {}

  double operator[](size_t i) const { return doubles_.empty() ? floats_[i] : doubles_[i]; }
  // use(float*) or use(double*), so that a long loop chooses only once.
  template <class F>
  void with_data(F use) {
    doubles_.empty() ? use(floats_.data()) : use(doubles_.data());
  }
  const void* data() const { return doubles_.empty() ? static_cast<const void*>(floats_.data()) : doubles_.data(); }
  void* data() { return doubles_.empty() ? static_cast<void*>(floats_.data()) : doubles_.data(); }

 private:
  Buffer<float> floats_;
  Buffer<double> doubles_;
};

}  // namespace lhmrpf
