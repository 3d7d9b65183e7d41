// SQLite's unicode61 finds the runs of letters and digits, folds their case, and drops accents.
// Scripts that put no spaces between words are then cut into single characters and pairs of them.
// A query asks for the pairs, or for a character that stands alone.
#include "store/words.hpp"

#include <sqlite3.h>

#include <algorithm>
#include <array>
#include <utility>

#include "base/random.hpp"

namespace deltaemg::store {
namespace {

/// A longer word counts by its start.
constexpr std::size_t kLongestWord = 256;

struct Character {
  char32_t code;
  std::string_view bytes;
};

/// The tokenizer writes whole characters.
Character first_character(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  const std::string_view bytes = text.substr(0, std::max(std::countl_one(lead), 1));
  char32_t code = lead & 0x7F >> std::countl_one(lead);
  for (const char byte : bytes.substr(1)) code = code << 6 | (byte & 0x3F);
  return {code, bytes};
}

bool has_no_spaces(char32_t code) {
  constexpr std::array<std::pair<char32_t, char32_t>, 9> kScripts{{
      {0x0E00, 0x0EFF},    // Thai and Lao
      {0x1000, 0x109F},    // Myanmar
      {0x1100, 0x11FF},    // Hangul's letters
      {0x1780, 0x17FF},    // Khmer
      {0x2E80, 0x9FFF},    // Kana, Bopomofo and Han
      {0xAC00, 0xD7FF},    // Hangul's syllables, whose words take endings
      {0xF900, 0xFAFF},    // More Han
      {0xFF66, 0xFFDC},    // Half-width kana
      {0x20000, 0x3FFFF},  // More Han
  }};
  return code >= kScripts[0].first && std::ranges::any_of(kScripts, [&](const auto& script) {
           return code >= script.first && code <= script.second;
         });
}

/// Variation selectors, and the vowel marks that Hebrew and Arabic mostly leave out.
bool is_optional(char32_t code) {
  return (code >= 0xFE00 && code <= 0xFE0F) || (code >= 0x0591 && code <= 0x05C7) ||
         (code >= 0x064B && code <= 0x065F) || code == 0x0640 || code == 0x0670;
}

/// unicode61 keeps these letters, which people type in a plainer way, or PDFs join.
std::string_view plain_spelling(const Character& character) {
  constexpr std::pair<char32_t, std::string_view> kPlain[]{
      {U'ß', "ss"}, {U'æ', "ae"}, {U'œ', "oe"}, {U'ø', "o"},  {U'đ', "d"},   {U'ł', "l"},
      {U'ı', "i"},  {U'ё', "е"},  {U'ά', "α"},  {U'έ', "ε"},  {U'ή', "η"},   {U'ί', "ι"},
      {U'ϊ', "ι"},  {U'ΐ', "ι"},  {U'ό', "ο"},  {U'ύ', "υ"},  {U'ϋ', "υ"},   {U'ΰ', "υ"},
      {U'ώ', "ω"},  {U'ﬀ', "ff"}, {U'ﬁ', "fi"}, {U'ﬂ', "fl"}, {U'ﬃ', "ffi"}, {U'ﬄ', "ffl"}};
  if (character.code < 0x80) return character.bytes;
  for (const auto& [letter, plain] : kPlain) {
    if (letter == character.code) return plain;
  }
  return character.bytes;
}

std::vector<std::string_view> listed(std::string_view all) {
  std::vector<std::string_view> words;
  for (std::size_t at = 0; at < all.size(); at += words.back().size() + 1)
    words.push_back(all.substr(at, all.find(' ', at) - at));
  return words;
}

std::uint64_t hash_of_use(std::string_view word, std::int64_t rowid) {
  return mix(hash_text(word) + static_cast<std::uint64_t>(rowid));
}

void count_in_row(const Fts5ExtensionApi* api, Fts5Context* row, sqlite3_context* result,
                  int /*arguments*/, sqlite3_value** /*values*/) {
  Fts5PhraseIter places;
  int column = 0;
  int offset = 0;
  int count = 0;
  if (const int code = api->xPhraseFirst(row, 0, &places, &column, &offset); code != SQLITE_OK)
    return sqlite3_result_error_code(result, code);
  for (; column >= 0 && count < (1 << Posting::kCountBits) - 1; ++count)
    api->xPhraseNext(row, &places, &column, &offset);
  sqlite3_result_int(result, count);
}

}  // namespace

struct Words::Tokenizer {
  fts5_tokenizer calls{};
  Fts5Tokenizer* state = nullptr;
};

std::int64_t Posting::rowid(Id id, std::size_t length) {
  return id << kLengthBits | static_cast<Id>(std::min<std::size_t>(length, (1 << kLengthBits) - 1));
}

Words::Words(Database& database) : database_(database), tokenizer_(std::make_unique<Tokenizer>()) {
  fts5_api& api = database.full_text();
  // Marks are letters in the scripts of India and its neighbours.
  std::array options{"remove_diacritics", "2", "categories", "L* N* Co Mn Mc"};
  void* context = nullptr;
  const ForkGuard guard;
  database.check(api.xCreateFunction(&api, "count_in_row", nullptr, count_in_row, nullptr));
  database.check(api.xFindTokenizer(&api, "unicode61", &context, &tokenizer_->calls));
  database.check(
      tokenizer_->calls.xCreate(context, options.data(), options.size(), &tokenizer_->state));
}

Words::~Words() {
  const ForkGuard guard;
  tokenizer_->calls.xDelete(tokenizer_->state);
}

Words::Split Words::split(std::string_view text, bool is_query) const {
  std::string runs;
  const auto take = [](void* all, int /*flags*/, const char* run, int size, int, int) noexcept {
    try {
      static_cast<std::string*>(all)->append(run, static_cast<std::size_t>(size)) += ' ';
      return SQLITE_OK;
    } catch (const std::bad_alloc&) {
      return SQLITE_NOMEM;
    }
  };
  {
    const ForkGuard guard;
    database_.check(tokenizer_->calls.xTokenize(tokenizer_->state, &runs, FTS5_TOKENIZE_DOCUMENT,
                                                text.data(), static_cast<int>(text.size()), take));
  }

  Split split;
  std::size_t word = 0;   // The bytes of the word under way,
  std::size_t chain = 0;  // or the characters since the last space or word.
  std::string_view last;
  for (std::string_view rest = runs; !rest.empty();) {
    const auto [code, bytes] = first_character(rest);
    rest.remove_prefix(bytes.size());
    if (is_optional(code)) continue;
    const bool stands_alone = has_no_spaces(code);
    if ((stands_alone || code == ' ') && std::exchange(word, 0) > 0) split.words += ' ';
    if (stands_alone) {
      ++split.length;
      if (!is_query) split.words.append(bytes) += ' ';
      if (chain++ > 0) split.words.append(last).append(bytes) += ' ';
      last = bytes;
      continue;
    }
    if (std::exchange(chain, 0) == 1 && is_query) split.words.append(last) += ' ';
    if (code == ' ' || word >= kLongestWord) continue;
    split.length += word == 0 ? 1 : 0;
    const bool is_full_width = code >= 0xFF10 && code <= 0xFF5A;
    const char narrow = static_cast<char>(code - 0xFEE0);
    const auto plain = is_full_width ? std::string_view(&narrow, 1) : plain_spelling({code, bytes});
    split.words += plain;
    word += plain.size();
  }
  return split;
}

std::uint64_t Words::digest(const Job& job) {
  database_.run(
      "CREATE VIRTUAL TABLE IF NOT EXISTS temp.uses USING fts5vocab(main, words, instance)");
  std::uint64_t sum = 0;
  Query use = database_.query("SELECT term, doc FROM temp.uses");
  for (std::size_t count = 0; use.next(); ++count) {
    sum += hash_of_use(use.bytes(0), use.integer(1));
    if (count % 4096 == 0) job.count();
  }
  return sum;
}

std::uint64_t Words::digest_of(Id id, std::string_view text) const {
  const Split own = split(text, false);
  std::uint64_t sum = 0;
  for (const std::string_view word : listed(own.words))
    sum += hash_of_use(word, Posting::rowid(id, own.length));
  return sum;
}

void Words::insert(Head& head, Id id, std::string_view text) {
  const Split own = split(text, false);
  if (own.length > 0) {
    database_.run("INSERT INTO words(rowid, text) VALUES (?, ?)", Posting::rowid(id, own.length),
                  std::string_view(own.words));
  }
  ++head.texts;
  head.words += static_cast<std::int64_t>(own.length);
}

void Words::erase(Head& head, Id id, std::string_view text) {
  const Split own = split(text, false);
  if (own.length > 0) {
    database_.run("INSERT INTO words(words, rowid, text) VALUES ('delete', ?, ?)",
                  Posting::rowid(id, own.length), std::string_view(own.words));
  }
  --head.texts;
  ++head.dropped_texts;
  head.words -= static_cast<std::int64_t>(own.length);
}

std::vector<std::string> Words::of_query(std::string_view text) const {
  const std::string all = split(text, true).words;
  std::vector<std::string_view> words = listed(all);
  std::ranges::sort(words);
  return {words.begin(), std::unique(words.begin(), words.end())};
}

void Words::read_postings(const std::string& word, Id first, std::vector<Posting>& postings) {
  // A word has only letters and digits, so in quotes it can be nothing else.
  const std::string quoted = '"' + word + '"';
  for (Query row = database_.query(
           "SELECT rowid, count_in_row(words) FROM words WHERE words MATCH ? AND rowid >= ?",
           std::string_view(quoted), Posting::rowid(first, 0));
       row.next();)
    postings.push_back({static_cast<std::uint64_t>(row.integer(0)) << Posting::kCountBits |
                        static_cast<std::uint64_t>(row.integer(1))});
}

}  // namespace deltaemg::store
