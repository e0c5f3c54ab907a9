"""Problems whose answers are known without the product."""
