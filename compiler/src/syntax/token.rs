//! The tokens of Pi.

/// Bytes `start..end` of the text, and what they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token {
    pub kind: Kind,
    pub start: u32,
    pub end: u32,
}

impl crate::parsing::Token for Token {
    fn bytes(self) -> std::ops::Range<u32> {
        self.start..self.end
    }
}

macro_rules! kinds {
    (keywords { $($keyword:ident $word:literal)* } symbols { $($symbol:ident $sign:literal)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Kind {
            /// An identifier that does not start with an upper-case letter.
            Lower,
            Upper,
            Int,
            Float,
            /// A string is these two around any number of `Text`s and insertions. Both are `"`, or both `"""`.
            StringStart,
            StringEnd,
            /// Characters of a string, with their escapes as written.
            Text,
            /// The braces of an insertion.
            InsertStart,
            InsertEnd,
            /// Something that the lexer has reported.
            Error,
            /// The last token of every file. It is empty.
            End,
            $($keyword,)*
            $($symbol,)*
        }

        impl Kind {
            pub const KEYWORDS: &[&str] = &[$($word),*];

            pub fn keyword(word: &str) -> Option<Self> {
                match word {
                    $($word => Some(Self::$keyword),)*
                    _ => None,
                }
            }

            pub fn is_keyword(self) -> bool {
                matches!(self, $(Self::$keyword)|*)
            }

            /// The longest symbol that `text` starts with.
            pub(super) fn symbol(text: &str) -> Option<Self> {
                $(if text.starts_with($sign) { return Some(Self::$symbol) })*
                None
            }

            /// How the token is written, or nothing if that varies.
            pub fn spelling(self) -> &'static str {
                match self {
                    $(Self::$keyword => $word,)*
                    $(Self::$symbol => $sign,)*
                    Self::StringStart | Self::StringEnd => "\"",
                    Self::InsertStart => "{",
                    Self::InsertEnd => "}",
                    _ => "",
                }
            }
        }
    };
}

kinds! {
    keywords {
        After "after"  Alias "alias"  As "as"  Catch "catch"  Channel "channel"  Const "const"
        Daemon "daemon"  Else "else"  Event "event"  Extern "extern"  False "false"  Fn "fn"  If "if"
        Import "import"  In "in"  Let "let"  Match "match"  New "new"  Proc "proc"  Pub "pub"
        Raise "raise"  Run "run"  Tau "tau"  Then "then"  True "true"  Try "try"  Type "type"
    }
    // A symbol stands before any that it starts with. `>=` is two tokens, for `x: List<Int>= []`.
    symbols {
        LeftParen "("  RightParen ")"  Comma ","  DotDot ".."  Dot "."  NotEqual "!="  Bang "!"
        Question "?"  OrOr "||"  Pipe "|>"  Bar "|"  PlusPlus "++"  Plus "+"  EqualEqual "=="
        FatArrow "=>"  Equal "="  LeftBracket "["  RightBracket "]"  LeftBrace "{"  RightBrace "}"
        Arrow "->"  Minus "-"  Star "*"  Slash "/"  Percent "%"  AndAnd "&&"  LessEqual "<="  Less "<"
        Greater ">"  ColonColon "::"  Colon ":"  Semicolon ";"
    }
}
