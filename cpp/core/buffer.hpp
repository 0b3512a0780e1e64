// Zeroed storage, aligned for the widest vectors.
#pragma once

#include <cstddef>
#include <new>
#include <vector>

namespace lhmrpf {

constexpr size_t kCacheLine = 64;

template <class T>
struct CacheAligned {
  using value_type = T;
  CacheAligned() = default;
  template <class U>
  explicit CacheAligned(const CacheAligned<U>&) {}
  T* allocate(size_t n) { return static_cast<T*>(::operator new(n * sizeof(T), std::align_val_t{kCacheLine})); }
  void deallocate(T* p, size_t) { ::operator delete(p, std::align_val_t{kCacheLine}); }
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
  void set(size_t i, double x) {
    if (doubles_.empty()) {
      floats_[i] = static_cast<float>(x);
    } else {
      doubles_[i] = x;
    }
  }
  const void* data() const { return doubles_.empty() ? static_cast<const void*>(floats_.data()) : doubles_.data(); }
  void* data() { return doubles_.empty() ? static_cast<void*>(floats_.data()) : doubles_.data(); }

 private:
  Buffer<float> floats_;
  Buffer<double> doubles_;
};

}  // namespace lhmrpf
