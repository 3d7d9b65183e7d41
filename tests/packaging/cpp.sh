#!/usr/bin/env bash
# Usage: tests/packaging/cpp.sh BUILD    Tries each way to use the libraries from outside.
build=$(realpath "$1")
source "$(dirname "$0")/common.sh"
answer='^under its new id: 1000000 \(0\)'

# Usage: build_with_cmake SOURCE FOLDER [CMAKE-OPTION...]
build_with_cmake() {
  quietly cmake -S "$1" -B "$2" "${@:3}"
  quietly cmake --build "$2"
}

# Usage: build_with_pkg_config SOURCE PACKAGE
build_with_pkg_config() {
  local flags
  read -ra flags < <(PKG_CONFIG_PATH=$pkgconfig pkg-config --cflags --libs "$2")
  quietly "$CXX" -std=c++20 "$1" "${flags[@]}" -o program
}

echo "-- cmake --install, moved afterwards"
quietly cmake --install "$build" --prefix "$scratch/first-place"
mv first-place prefix
check_program prefix/bin/deltaemg
pkgconfig=$(dirname "$(find "$scratch/prefix" -name deltaemg.pc)")

# Usage: exports_of LIBRARY
exports_of() { nm --dynamic --defined-only --format=just-symbols "$1" | sort; }

# Usage: example_of PAGE LANGUAGE    Its first block of code in that language.
example_of() { sed -n "/^\`\`\`$2\$/,/^\`\`\`\$/{//!p;/^\`\`\`\$/q}" "$root/docs/$1"; }

# Usage: check_c_and_sql PREFIX    It works in a new folder.
check_c_and_sql() (
  libraries=$(dirname "$(find "$1" -name libdeltaemg_c.so)")
  export PATH=$1/bin:$PATH LD_LIBRARY_PATH=$libraries PKG_CONFIG_PATH=$libraries/pkgconfig
  cd "$(mktemp -d -p "$scratch")"
  quietly diff <(exports_of "$libraries/libdeltaemg_c.so") \
    <(sed -nE '/^static/d; s/^[a-z][a-z0-9_* ]* (deltaemg_[a-z_]+)\(.*/\1/p' "$1/include/deltaemg.h" | sort)
  quietly diff <(exports_of "$libraries/deltaemg_sqlite.so") <(echo sqlite3_deltaemgsqlite_init)
  example_of c.md c > nearest.c
  expect '^row 1$' bash -e <(example_of c.md sh)
  expect '^b\|1\.0\|Bake bread$' bash -e <(example_of sql.md sh)
  build_with_cmake "$root/examples/c" built -DCMAKE_PREFIX_PATH="$1" \
    -DCMAKE_C_FLAGS='-std=c99 -pedantic -Wall -Wextra -Werror'
  expect '^1\. Restart' built/notes
  expect 'repeats note 1$' built/notes
  quietly rustc --edition 2021 -D warnings "$root/examples/rust/nearest.rs" -L "$libraries"
  expect '\[42, 41, 43\]' ./nearest
)

echo "-- C, Rust and SQL"
check_c_and_sql "$scratch/prefix"

without_extras=()
for package in HDF5 ZLIB SQLite3 GTest rapidcheck Python; do
  without_extras+=("-DCMAKE_DISABLE_FIND_PACKAGE_$package=ON")
done

for CXX in g++ clang++; do
  export CXX
  echo "-- $CXX: find_package"
  build_with_cmake "$root/examples/cpp" "found-$CXX" -DCMAKE_PREFIX_PATH="$scratch/prefix" \
    "${without_extras[@]}"
  expect "$answer" "found-$CXX/nearest"
  build_with_cmake "$root/tests/packaging/consumer" "formats-$CXX" \
    -DCMAKE_PREFIX_PATH="$scratch/prefix"
  expect '^3 rows' "formats-$CXX/count_rows"
  expect '^b has' "formats-$CXX/find_word"

  echo "-- $CXX: pkg-config"
  build_with_pkg_config "$root/examples/cpp/nearest.cpp" deltaemg
  expect "$answer" ./program
  build_with_pkg_config "$root/tests/packaging/consumer/count_rows.cpp" deltaemg-formats
  expect '^3 rows' ./program
  build_with_pkg_config "$root/tests/packaging/consumer/find_word.cpp" deltaemg-store
  expect '^b has' ./program
done

# The same build serves to try libc++, which macOS has, with the program and the portable tests. It
# is not optimised, since ccache cannot serve it.
export CXX=clang++-16
echo "-- $CXX: FetchContent"
# By default, an embedded copy looks for no other library.
quietly cmake -S "$root/examples/cpp" -B bare -DDELTAEMG_SOURCE="$root" "${without_extras[@]}"
rm -rf "$build-libc++"
quietly cmake -S "$root/examples/cpp" -B "$build-libc++" -DDELTAEMG_SOURCE="$root" \
  -DCMAKE_BUILD_TYPE=None "${without_extras[@]}" -DCMAKE_CXX_FLAGS='-stdlib=libc++ -Werror' \
  -DCMAKE_DISABLE_FIND_PACKAGE_{ZLIB,SQLite3}=OFF -DDELTAEMG_BUILD_CLI=ON -DDELTAEMG_WITH_HDF5=OFF \
  -DDELTAEMG_BUILD_TESTS=ON -DDELTAEMG_TEST_FILTER='Portable|Table|Binary|Json|Words|Results|Batches' \
  -DDELTAEMG_GOOGLETEST_SOURCE=/usr/src/googletest/googletest
quietly cmake --build "$build-libc++" --target nearest
expect "$answer" "$build-libc++/nearest"
echo "-- libc++: the program and the tests"
quietly cmake --build "$build-libc++"
embedded=$build-libc++/_deps/deltaemg-build
expect 'libc\+\+' ldd "$embedded/deltaemg"
check_program "$embedded/deltaemg"
expect 'PASSED +\] [1-9]' "$embedded/tests/core_tests" --gtest_filter='*Portable*'
expect 'PASSED +\] [1-9]' "$embedded/tests/formats/formats_tests"
expect 'PASSED +\] [1-9]' "$embedded/tests/bindings/binding_tests"

echo "-- the Debian package"
quietly cpack --config "$build/CPackConfig.cmake" -B "$scratch/deb"
expect 'libsqlite3-0.*libstdc\+\+' dpkg-deb --field deb/deltaemg_*.deb Depends
quietly dpkg-deb --extract deb/deltaemg_*.deb unpacked
check_program unpacked/usr/bin/deltaemg
check_c_and_sql "$scratch/unpacked/usr"

# Usage: completions WORD...
completions() {
  # shellcheck source=/dev/null
  source unpacked/usr/share/bash-completion/completions/deltaemg
  COMP_WORDS=(unpacked/usr/bin/deltaemg "$@") COMP_CWORD=$#
  _deltaemg
  echo "${COMPREPLY[*]}"
}
expect '^search$' completions sea
expect '^--max-error$' completions search --max-e
expect '^cosine$' completions build --metric c
