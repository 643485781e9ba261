//! The filter language.
//!
//! ```text
//! filter     = all { OR all }
//! all        = negation { AND negation }
//! negation   = NOT negation | "(" filter ")" | field comparison
//! field      = "$key" | name { "." name }
//! comparison = operator value | IS [NOT] NULL | [NOT] IN list | [NOT] BETWEEN value AND value
//!            | [NOT] CONTAINS (value | ANY list) | [NOT] (LIKE | ILIKE) string [ESCAPE string]
//!            | [NOT] MATCHES string
//! list       = "(" [value { "," value }] ")"
//! value      = string | number | TRUE | FALSE | (TIMESTAMP | INTERVAL) string
//! ```

use kithdb_formats::limits;

use super::lexer::{Lexer, Token};
use super::scalar::Literal;
use super::{Field, Filter, Scalar};
use crate::Result;
use crate::metadata::Value;

/// The words that cannot name a field. The others are keywords only where no name can stand.
pub(super) const KEYWORDS: [&str; 10] =
    ["AND", "OR", "NOT", "IN", "IS", "NULL", "CONTAINS", "BETWEEN", "TRUE", "FALSE"];

pub(super) fn parse(text: &str) -> Result<Filter> {
    let mut lexer = Lexer::new(text);
    let mut parser = Parser { token: lexer.next()?, lexer, depth: 0 };
    let filter = parser.any()?;
    match parser.token {
        Token::End => Ok(filter),
        _ => Err(parser.lexer.error("expected AND, OR or the end of the filter")),
    }
}

/// The names in `text`, if it is a path such as `author."first name"`.
pub(super) fn path(text: &str) -> Option<Vec<String>> {
    let mut lexer = Lexer::new(text);
    let mut parser = Parser { token: lexer.next().ok()?, lexer, depth: 0 };
    parser.names().ok().filter(|_| parser.token == Token::End)
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    token: Token<'a>,
    depth: usize,
}

impl Parser<'_> {
    fn any(&mut self) -> Result<Filter> {
        self.chain("OR", Self::all, Filter::any)
    }

    fn all(&mut self) -> Result<Filter> {
        self.chain("AND", Self::negation, Filter::all)
    }

    fn chain(
        &mut self,
        word: &str,
        item: fn(&mut Self) -> Result<Filter>,
        join: fn(Vec<Filter>) -> Filter,
    ) -> Result<Filter> {
        let mut items = vec![item(self)?];
        while self.accept(word)? {
            items.push(item(self)?);
        }
        Ok(if items.len() == 1 { items.remove(0) } else { join(items) })
    }

    fn negation(&mut self) -> Result<Filter> {
        if !self.is_at("NOT") && !self.is_at("(") {
            let field = self.field()?;
            return self.comparison(field);
        }
        if self.depth == limits::NESTING {
            return Err(self.lexer.error("the filter is nested more than 64 deep"));
        }
        self.depth += 1;
        let filter = if self.accept("NOT")? {
            !self.negation()?
        } else {
            self.advance()?;
            let filter = self.any()?;
            self.expect(")", "expected AND, OR or a closing parenthesis")?;
            filter
        };
        self.depth -= 1;
        Ok(filter)
    }

    fn field(&mut self) -> Result<Field> {
        if self.accept("$key")? {
            return Ok(Filter::key());
        }
        Ok(self.names()?.iter().fold(Filter::key(), |parent, name| parent.field(name)))
    }

    fn names(&mut self) -> Result<Vec<String>> {
        let mut names = vec![self.name()?];
        while self.accept(".")? {
            names.push(self.name()?);
        }
        Ok(names)
    }

    fn name(&mut self) -> Result<String> {
        let name = match &self.token {
            Token::Name(name) => name.clone(),
            Token::Word(word) if word.starts_with('$') => {
                return Err(self
                    .lexer
                    .error("only $key starts with $; put other names in double quotes"));
            }
            Token::Word(word) if !KEYWORDS.iter().any(|keyword| self.is_at(keyword)) => {
                (*word).to_owned()
            }
            _ => {
                return Err(self
                    .lexer
                    .error("expected a field's name; put an unusual one in double quotes"));
            }
        };
        self.advance().map(|()| name)
    }

    fn comparison(&mut self, field: Field) -> Result<Filter> {
        if let Token::Symbol(symbol) = self.token {
            let compare: Option<fn(Field, Scalar) -> Filter> = match symbol {
                "=" | "==" => Some(Field::eq),
                "!=" | "<>" => Some(Field::ne),
                "<" => Some(Field::lt),
                "<=" => Some(Field::le),
                ">" => Some(Field::gt),
                ">=" => Some(Field::ge),
                _ => None,
            };
            if let Some(compare) = compare {
                self.advance()?;
                return Ok(compare(field, self.value()?));
            }
        }
        let (is, negated) = (self.accept("IS")?, self.accept("NOT")?);
        let filter = if is {
            self.expect("NULL", "expected NULL or NOT NULL after IS")?;
            field.is_null()
        } else if self.accept("IN")? {
            field.is_in(self.list()?)
        } else if self.accept("CONTAINS")? {
            field.contains_any(if self.accept("ANY")? { self.list()? } else { vec![self.value()?] })
        } else if self.is_at("LIKE") || self.is_at("ILIKE") {
            self.pattern(field)?
        } else if self.accept("MATCHES")? {
            let query = self.string("the words in single quotes")?;
            self.advance()?;
            field.matches(&query)
        } else if self.accept("BETWEEN")? {
            let low = self.value()?;
            self.expect("AND", "expected AND between the two ends")?;
            field.between(low, self.value()?)
        } else {
            return Err(self.lexer.error(
                "expected =, !=, <, <=, >, >=, IN, CONTAINS, LIKE, MATCHES, BETWEEN or IS NULL",
            ));
        };
        Ok(if negated { !filter } else { filter })
    }

    fn pattern(&mut self, field: Field) -> Result<Filter> {
        let ignores_case = self.is_at("ILIKE");
        self.advance()?;
        let (pattern, mut escape) =
            (self.string("a pattern in single quotes, such as '%word%'")?, '\\');
        self.advance()?;
        if self.accept("ESCAPE")? {
            let one = self.string("one character in single quotes")?.parse();
            escape =
                one.map_err(|_| self.lexer.error("expected one character in single quotes"))?;
            self.advance()?;
        }
        let filter = field.fits(&pattern, escape, ignores_case);
        filter.node.problem.map_or(Ok(filter), |problem| Err(self.lexer.error(problem)))
    }

    /// The current token, which must be a string.
    fn string(&self, expected: &str) -> Result<String> {
        match &self.token {
            Token::Value(Scalar(Literal::Plain(Value::Text(text)))) => Ok(text.to_string()),
            _ => Err(self.lexer.error(&format!("expected {expected}"))),
        }
    }

    fn list(&mut self) -> Result<Vec<Scalar>> {
        self.expect("(", "expected a list in parentheses, such as ('a', 'b')")?;
        let mut values = Vec::new();
        while !self.accept(")")? {
            values.push(self.value()?);
            if !self.is_at(")") {
                self.expect(",", "expected a comma or a closing parenthesis")?;
            }
        }
        Ok(values)
    }

    fn value(&mut self) -> Result<Scalar> {
        let value = match &self.token {
            Token::Value(value) => value.clone(),
            _ if self.is_at("TRUE") || self.is_at("FALSE") => self.is_at("TRUE").into(),
            _ if self.is_at("TIMESTAMP") || self.is_at("INTERVAL") => {
                let read =
                    if self.is_at("TIMESTAMP") { Scalar::timestamp } else { Scalar::interval };
                self.advance()?;
                let time = read(&self.string("ISO 8601 text in single quotes")?);
                time.map_err(|problem| self.lexer.error(&problem.to_string()))?
            }
            _ if self.is_at("NULL") => {
                return Err(self.lexer.error("nothing equals NULL; write IS NULL"));
            }
            Token::Word(_) | Token::Name(_) => {
                return Err(self.lexer.error("expected a value; a string goes in single quotes"));
            }
            _ => {
                return Err(self
                    .lexer
                    .error("expected a value: a 'string', a number, TRUE or FALSE"));
            }
        };
        self.advance().map(|()| value)
    }

    fn is_at(&self, text: &str) -> bool {
        matches!(self.token, Token::Word(found) | Token::Symbol(found) if found.eq_ignore_ascii_case(text))
    }

    fn accept(&mut self, text: &str) -> Result<bool> {
        if self.is_at(text) { self.advance().map(|()| true) } else { Ok(false) }
    }

    fn expect(&mut self, text: &str, problem: &str) -> Result<()> {
        if self.accept(text)? { Ok(()) } else { Err(self.lexer.error(problem)) }
    }

    fn advance(&mut self) -> Result<()> {
        self.token = self.lexer.next()?;
        Ok(())
    }
}
