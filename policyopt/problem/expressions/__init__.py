"""The expression language: its syntax trees and its parser."""
