// An outside program that links the readers, and through them zlib and libhdf5.
#include <deltaemg/formats.hpp>
#include <filesystem>
#include <iostream>

int main() {
  std::cout << deltaemg::read_vectors(std::filesystem::path("vectors.csv.gz")).values.rows()
            << " rows\n";
}
