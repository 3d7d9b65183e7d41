#include "rows/texts.hpp"

#include <utility>

#include "base/random.hpp"

namespace deltaemg {
namespace {

Pair hashed(const Pairs::Entry& entry) { return {hash_text(entry.text) >> 32, entry.first}; }

}  // namespace

std::uint64_t hash_text(std::string_view text) {
  std::uint64_t hash = mix(text.size() + 1);
  for (std::size_t at = 0; at < text.size(); at += sizeof(std::uint64_t)) {
    std::uint64_t word = 0;
    std::memcpy(&word, text.data() + at, std::min(sizeof word, text.size() - at));
    hash = mix(hash ^ word);
  }
  return hash;
}

Texts Texts::changed(std::vector<Pairs::Edit> edits) const {
  std::vector<Pairs::Edit> hashes;
  hashes.reserve(edits.size());
  for (const Pairs::Edit& edit : edits) hashes.push_back({{hashed(edit)}, edit.erases});
  Texts result;
  result.by_number_ = by_number_.changed(std::move(edits));
  result.by_hash_ = by_hash_.changed(std::move(hashes));
  return result;
}

std::optional<Pairs::Entry> Texts::find(std::string_view text) const {
  if (size() == 0) return std::nullopt;
  std::optional<Pairs::Entry> found;
  const std::uint64_t hash = hashed({{}, text}).first;
  by_hash_.for_each(hash, hash, [&](const Pair& candidate) {
    const auto entry = by_number_.find(candidate.second);
    if (entry && entry->text == text) found = entry;
  });
  return found;
}

void Texts::write(const SectionSink& sink) const {
  by_number_.write(sink);
  by_hash_.write(sink);
}

Texts Texts::read(SectionSource& source) {
  Texts texts;
  texts.by_number_ = Pairs::read(source);
  texts.by_hash_ = Pairs::read(source);
  return texts;
}

bool Texts::is_sound() const {
  if (!by_number_.is_sorted() || !by_hash_.is_sorted()) return false;
  // Sums show that both hold the same, without a look-up for each text.
  std::uint64_t balance = 0;
  bool sound = true;
  Pair last{kLargestNumber, 0};  // No id, code or hash is so large.
  by_number_.for_each([&](const Pairs::Entry& entry) {
    balance += mix(mix(hashed(entry).first) + entry.first);
    sound = sound && entry.text.size() <= kMaxTextBytes && last.first != entry.first;
    last = entry;
  });
  last.first = kLargestNumber;
  by_hash_.for_each([&](const Pair& pair) {
    balance -= mix(mix(pair.first) + pair.second);
    if (last.first == pair.first && text_of(last.second) == text_of(pair.second)) sound = false;
    last = pair;
  });
  return sound && balance == 0 && by_number_.size() == by_hash_.size();
}

Texts Texts::owned() const {
  Texts copy;
  copy.by_number_ = by_number_.owned();
  copy.by_hash_ = by_hash_.owned();
  return copy;
}

}  // namespace deltaemg
