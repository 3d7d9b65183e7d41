// An outside program that links the store, and through it SQLite.
#include <deltaemg/store.hpp>
#include <iostream>

int main() {
  const std::vector<float> vectors{0, 1, 1, 0};
  const std::vector<std::string> keys{"a", "b"};
  const std::vector<std::optional<std::string>> texts{"red apple", "green pear"};
  const std::vector<std::string> words{"pear"};
  auto store = deltaemg::Store::open("fruit", {.dim = 2});
  store.add({vectors.data(), 2, 2}, {.keys = keys, .texts = texts});
  std::cout << store.search({}, {}, {.text = words}).keys.at(0) << " has the word\n";
}
